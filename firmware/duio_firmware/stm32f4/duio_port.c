/* The port of the NUCLEO-F401RE, NUCLEO-F411RE and NUCLEO-F446RE.
 *
 * The core runs at 84 MHz from the internal oscillator. The line is USART2 on PA2 (TX) and PA3
 * (RX), which these boards wire to the ST-LINK's USB serial port.
 */
#include "duio_port.h"

#include "duio_config.h"
#include "duio_queue.h"
#include "duio_registers.h"
#include "duio_startup.h"

/* 16 MHz / M * N / P. The 48 MHz output, after Q, is unused but must stay in range. */
#define HSI_MHZ 16U
#define PLL_M 16U
#define PLL_N 336U
#define PLL_P 4U
#define PLL_Q 7U
#define PLL_MHZ (((HSI_MHZ / PLL_M) * PLL_N) / PLL_P)
#define CLOCK_IS_PLL 2U
#define APB1_HALVED 4U /* APB1 may run at 42 MHz at most. */
#define FLASH_WAIT_STATES 2U

#define TX_PIN 2U
#define RX_PIN 3U
#define MODE_ALTERNATE 2U
#define PULL_UP 1U
#define ALTERNATE_USART2 7U

/* 2000 counts of 32 kHz / 64: 4 s, and 2.7 s with the fastest oscillator. */
#define WATCHDOG_START 0xCCCCU
#define WATCHDOG_UNLOCK 0x5555U
#define WATCHDOG_FEED 0xAAAAU
#define WATCHDOG_BY_64 4U
#define WATCHDOG_COUNTS 2000U

#define SYSTICK_BITS 24U
#define SYSTICK_MAX 0x00FFFFFFU
#define LONGEST_US 4294966U

/* Tens of milliseconds, where the PLL locks within one. */
#define MOST_POLLS 100000U

#if (DUIO_BAUD < 1200U) || (DUIO_BAUD > 2000000U)
#error "The STM32F4 port runs at 1200 to 2000000 baud."
#endif

const char duio_port_name[] = "stm32f4";

static uint32_t core_mhz;
static uint32_t step_started;
static volatile uint32_t systick_wraps;

static bool comes_to(const volatile uint32_t *reg, uint32_t mask, uint32_t value)
{
    bool reached = false;
    for (uint32_t polls = 0U; (polls < MOST_POLLS) && !reached; polls++) {
        reached = (*reg & mask) == value;
    }
    return reached;
}

/* Set one pin's field of `width` bits in a GPIO register. */
static void set_pin(volatile uint32_t *reg, uint32_t pin, uint32_t width, uint32_t value)
{
    const uint32_t mask = ((uint32_t)1U << width) - 1U;
    *reg = (*reg & ~(mask << (pin * width))) | (value << (pin * width));
}

static void start_watchdog(void)
{
    /* A debugger can then reach the sleeping core, and halt it without a reset. */
    DBG_DBGMCU_CR |= DBG_DBGMCU_CR_DBG_SLEEP_MASK;
    DBG_DBGMCU_APB1_FZ |= DBG_DBGMCU_APB1_FZ_DBG_IWDEG_STOP_MASK;

    IWDG_KR = WATCHDOG_START;
    IWDG_KR = WATCHDOG_UNLOCK;
    IWDG_PR = WATCHDOG_BY_64;
    IWDG_RLR = WATCHDOG_COUNTS - 1U;
    (void)comes_to(&IWDG_SR, UINT32_MAX, 0U);
    IWDG_KR = WATCHDOG_FEED;
}

/* Return the core's clock in MHz. It stays at 16 if the PLL does not lock, as under QEMU. */
static uint32_t start_clock(void)
{
    const uint32_t fields = RCC_PLLCFGR_PLLM_MASK | RCC_PLLCFGR_PLLN_MASK | RCC_PLLCFGR_PLLP_MASK |
                            RCC_PLLCFGR_PLLQ_MASK | RCC_PLLCFGR_PLLSRC_MASK;
    uint32_t mhz = HSI_MHZ;

    FLASH_ACR = (FLASH_WAIT_STATES << FLASH_ACR_LATENCY_AT) | FLASH_ACR_ICEN_MASK |
                FLASH_ACR_DCEN_MASK;
    RCC_CFGR = (uint32_t)APB1_HALVED << RCC_CFGR_PPRE1_AT;
    RCC_PLLCFGR = (RCC_PLLCFGR & ~fields) | ((uint32_t)PLL_M << RCC_PLLCFGR_PLLM_AT) |
                  ((uint32_t)PLL_N << RCC_PLLCFGR_PLLN_AT) |
                  ((((uint32_t)PLL_P / 2U) - 1U) << RCC_PLLCFGR_PLLP_AT) |
                  ((uint32_t)PLL_Q << RCC_PLLCFGR_PLLQ_AT);
    RCC_CR |= RCC_CR_PLLON_MASK;
    if (comes_to(&RCC_CR, RCC_CR_PLLRDY_MASK, RCC_CR_PLLRDY_MASK)) {
        RCC_CFGR |= CLOCK_IS_PLL << RCC_CFGR_SW_AT;
        if (comes_to(&RCC_CFGR, RCC_CFGR_SWS_MASK, CLOCK_IS_PLL << RCC_CFGR_SWS_AT)) {
            mhz = PLL_MHZ;
        }
    }
    return mhz;
}

static void start_line(uint32_t apb1_hz)
{
    RCC_AHB1ENR |= RCC_AHB1ENR_GPIOAEN_MASK;
    RCC_APB1ENR |= RCC_APB1ENR_USART2EN_MASK;
    (void)RCC_APB1ENR; /* A peripheral wakes two bus cycles after its clock. */

    USART2_BRR = (apb1_hz + (DUIO_BAUD / 2U)) / DUIO_BAUD;
    set_pin(&GPIOA_AFRL, TX_PIN, 4U, ALTERNATE_USART2);
    set_pin(&GPIOA_AFRL, RX_PIN, 4U, ALTERNATE_USART2);
    set_pin(&GPIOA_PUPDR, TX_PIN, 2U, PULL_UP);
    set_pin(&GPIOA_PUPDR, RX_PIN, 2U, PULL_UP);
    set_pin(&GPIOA_MODER, TX_PIN, 2U, MODE_ALTERNATE);
    set_pin(&GPIOA_MODER, RX_PIN, 2U, MODE_ALTERNATE);
    USART2_CR1 =
        USART2_CR1_UE_MASK | USART2_CR1_TE_MASK | USART2_CR1_RE_MASK | USART2_CR1_RXNEIE_MASK;
    duio_irq_enable(USART2_IRQ);
}

static void usart2_interrupt(void)
{
    if (!duio_queue_has_room()) {
        duio_irq_disable(USART2_IRQ); /* Until the next read. */
    } else if ((USART2_SR & (USART2_SR_RXNE_MASK | USART2_SR_ORE_MASK)) != 0U) {
        /* To read SR and then DR also clears an overrun, which would interrupt for ever. */
        duio_queue_put((uint8_t)USART2_DR);
    } else {
        /* The byte has been taken already. */
    }
}

/* No other interrupt is enabled. An empty vector would fault, and the watchdog would follow. */
DUIO_IRQ_VECTORS static const duio_handler irq_vectors[USART2_IRQ + 1U] = {
    [USART2_IRQ] = usart2_interrupt,
};

/* Every 0.2 s. It also wakes the loop, which feeds the watchdog. */
void duio_systick(void)
{
    systick_wraps++;
}

void duio_port_init(void)
{
    start_watchdog();
    core_mhz = start_clock();
    start_line(core_mhz * (1000000U / 2U));
    SYST_RVR = SYSTICK_MAX;
    SYST_CVR = 0U;
    SYST_CSR = SYST_CSR_ENABLE | SYST_CSR_TICKINT | SYST_CSR_CLKSOURCE;
}

size_t duio_port_read(uint8_t *bytes, size_t capacity)
{
    const size_t count = duio_queue_take(bytes, capacity);
    duio_irq_enable(USART2_IRQ);
    return count;
}

void duio_port_write(const uint8_t *bytes, size_t size)
{
    for (size_t i = 0U; i < size; i++) {
        while ((USART2_SR & USART2_SR_TXE_MASK) == 0U) {
        }
        USART2_DR = bytes[i];
        IWDG_KR = WATCHDOG_FEED;
    }
}

void duio_port_idle(void)
{
    IWDG_KR = WATCHDOG_FEED;
    duio_queue_wait();
}

/* The core's cycles, modulo 2^32. That is 51 s, far longer than the watchdog lets a step run. */
static uint32_t cycles_now(void)
{
    uint32_t wraps;
    uint32_t left;

    do {
        wraps = systick_wraps;
        left = SYST_CVR;
        __asm__ volatile("isb" ::: "memory"); /* If it has just wrapped, take the interrupt now. */
    } while (wraps != systick_wraps);
    return (wraps << SYSTICK_BITS) + (SYSTICK_MAX - left);
}

void duio_port_timer_start(void)
{
    step_started = cycles_now();
}

uint32_t duio_port_timer_stop(void)
{
    const uint32_t cycles = cycles_now() - step_started;
    const uint32_t us = cycles / core_mhz;
    const uint32_t rest = ((cycles % core_mhz) * 1000U) / core_mhz;
    return (us > LONGEST_US) ? UINT32_MAX : ((us * 1000U) + rest);
}
