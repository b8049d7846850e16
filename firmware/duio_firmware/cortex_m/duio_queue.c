#include "duio_queue.h"

/* The indices wrap with the array. It is empty when they are equal. */
static volatile uint8_t queue[256];
static volatile uint8_t put_at;
static volatile uint8_t take_at;

static uint8_t waiting(void)
{
    const uint8_t end = put_at;
    return (uint8_t)(end - take_at);
}

bool duio_queue_has_room(void)
{
    return waiting() < (uint8_t)UINT8_MAX;
}

void duio_queue_put(uint8_t byte)
{
    const uint8_t at = put_at;
    queue[at] = byte;
    put_at = (uint8_t)(at + 1U);
}

size_t duio_queue_take(uint8_t *bytes, size_t capacity)
{
    const size_t ready = waiting();
    const size_t count = (ready < capacity) ? ready : capacity;
    uint8_t at = take_at;

    for (size_t i = 0U; i < count; i++) {
        bytes[i] = queue[at];
        at++;
    }
    take_at = at;
    return count;
}

void duio_queue_wait(void)
{
    /* A masked interrupt still ends WFI, so a byte that comes after the test is not slept on. */
    __asm__ volatile("cpsid i" ::: "memory");
    if (waiting() == 0U) {
        /* An STM32F4 that keeps its debug clock in sleep can run the three instructions after a
         * WFI wrongly on waking (ST's errata for the F40x), so they do nothing. */
        __asm__ volatile("dsb\n\twfi\n\tnop\n\tnop\n\tnop" ::: "memory");
    }
    __asm__ volatile("cpsie i\n\tisb" ::: "memory");
}
