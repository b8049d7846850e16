/* The layout of every Cortex-M image. The board's script defines the regions FLASH and RAM, and
 * duio_stack_size: the link fails if less than that is left for the stack. */
ENTRY(duio_reset)

SECTIONS
{
    .vectors : { LONG(duio_stack_top) KEEP(*(.vectors.core)) KEEP(*(.vectors.irq)) } > FLASH
    .text : { *(.text .text.*) } > FLASH
    .rodata : { KEEP(*(.mark)) *(.rodata .rodata.*) . = ALIGN(4); } > FLASH

    .data : ALIGN(4) {
        duio_data_start = .;
        *(.data .data.*)
        . = ALIGN(4);
        duio_data_end = .;
    } > RAM AT > FLASH
    duio_data_load = LOADADDR(.data);

    .bss (NOLOAD) : ALIGN(4) {
        duio_bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(4);
        duio_bss_end = .;
    } > RAM

    .stack (NOLOAD) : { . += duio_stack_size; } > RAM
    duio_stack_top = ORIGIN(RAM) + LENGTH(RAM);

    /DISCARD/ : { *(.ARM.exidx .ARM.exidx.* .ARM.extab .ARM.extab.*) }
}
