/* The registers of the Cortex-M core itself, which are the same on every chip. */
#ifndef DUIO_CORE_H
#define DUIO_CORE_H

#include <stdint.h>

static inline volatile uint32_t *duio_register(uintptr_t address)
{
    /* cppcheck-suppress misra-c2012-11.4 ; a register is known only by its address */
    return (volatile uint32_t *)address;
}

#define SYST_CSR (*duio_register(0xE000E010U))
#define SYST_CSR_ENABLE 0x1U
#define SYST_CSR_TICKINT 0x2U
#define SYST_CSR_CLKSOURCE 0x4U /* The core's own clock. */
#define SYST_RVR (*duio_register(0xE000E014U))
#define SYST_CVR (*duio_register(0xE000E018U))

#define CPACR (*duio_register(0xE000ED88U))
#define CPACR_CP10_CP11_FULL 0x00F00000U

static inline void duio_irq_enable(uint32_t irq)
{
    *duio_register(0xE000E100U + (4U * (irq / 32U))) = (uint32_t)1U << (irq % 32U); /* NVIC_ISER */
}

static inline void duio_irq_disable(uint32_t irq)
{
    *duio_register(0xE000E180U + (4U * (irq / 32U))) = (uint32_t)1U << (irq % 32U); /* NVIC_ICER */
}

#endif
