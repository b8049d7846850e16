/* The memory of the nRF51822-QFAA, with no SoftDevice. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}
duio_stack_size = 2K;

INCLUDE duio_sections.ld
