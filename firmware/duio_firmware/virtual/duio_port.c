/* The port of virtual-m4f and virtual-m0: a core, memory and one serial device, with no clock. */
#include "duio_port.h"

/* Writing the address of a transfer to a register carries it out whole. A read stalls the core
 * until bytes arrive, and sets `size` to their number. */
#define SERIAL_READ (*(volatile uintptr_t *)0x40000000UL)
#define SERIAL_WRITE (*(volatile uintptr_t *)0x40000004UL)

typedef struct {
    uintptr_t address;
    size_t size;
} transfer;

#ifdef __ARM_FP
const char duio_port_name[] = "virtual-m4f";
#else
const char duio_port_name[] = "virtual-m0";
#endif

static size_t carry_out(volatile uintptr_t *device, const uint8_t *bytes, size_t size)
{
    volatile transfer job = {.address = (uintptr_t)bytes, .size = size};
    __asm__ volatile("" ::: "memory");
    /* cppcheck-suppress autoVariables ; the device is done with the address when the write ends */
    *device = (uintptr_t)&job;
    __asm__ volatile("" ::: "memory");
    return job.size;
}

void duio_port_init(void)
{
}

size_t duio_port_read(uint8_t *bytes, size_t capacity)
{
    return carry_out(&SERIAL_READ, bytes, capacity);
}

void duio_port_write(const uint8_t *bytes, size_t size)
{
    (void)carry_out(&SERIAL_WRITE, bytes, size);
}

void duio_port_idle(void)
{
}

void duio_port_timer_start(void)
{
}

uint32_t duio_port_timer_stop(void)
{
    return 0U;
}
