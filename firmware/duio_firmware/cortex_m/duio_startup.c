#include "duio_startup.h"

#include <stdint.h>

#include "duio_server.h"

#define CPACR (*(volatile uint32_t *)0xE000ED88UL)
#define CPACR_CP10_CP11_FULL (0xFUL << 20U)

/* From duio_sections.ld. */
extern const uint32_t duio_data_load[];
extern uint32_t duio_data_start[], duio_data_end[];
extern uint32_t duio_bss_start[], duio_bss_end[];

static uintptr_t words_between(const uint32_t *start, const uint32_t *end)
{
    return ((uintptr_t)end - (uintptr_t)start) / sizeof(uint32_t);
}

void duio_reset(void)
{
#ifdef __ARM_FP
    CPACR |= CPACR_CP10_CP11_FULL;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
#endif
    for (uintptr_t i = 0U; i < words_between(duio_data_start, duio_data_end); i++) {
        duio_data_start[i] = duio_data_load[i];
    }
    for (uintptr_t i = 0U; i < words_between(duio_bss_start, duio_bss_end); i++) {
        duio_bss_start[i] = 0U;
    }
    duio_server_start();
    for (;;) {
        duio_server_poll();
    }
}

void duio_halt(void)
{
    for (;;) {
    }
}

void duio_systick(void) __attribute__((weak, alias("duio_halt")));

/* The linker script puts the initial stack pointer before these. */
__attribute__((section(".vectors.core"), used)) static const duio_handler core_vectors[15] = {
    duio_reset,
    duio_halt, /* NMI */
    duio_halt, /* HardFault */
    duio_halt, /* MemManage */
    duio_halt, /* BusFault */
    duio_halt, /* UsageFault */
    0, 0, 0, 0,
    duio_halt, /* SVCall */
    duio_halt, /* DebugMonitor */
    0,
    duio_halt, /* PendSV */
    duio_systick,
};
