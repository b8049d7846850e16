/* The memory of the STM32F401RE, the smallest of the chips that this port serves. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 512K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 96K
}
duio_stack_size = 8K;

INCLUDE duio_sections.ld
