/* The memory of the emulated boards, as duio.boards.virtual maps it. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 1M
}
duio_stack_size = 64K;

INCLUDE duio_sections.ld
