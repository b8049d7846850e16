/* The port of the BBC micro:bit V1, an nRF51822. The V2 has another chip.
 *
 * The core runs at 16 MHz from the crystal. The line is UART0 on P0.24 (TX) and P0.25 (RX), which
 * the board wires to its USB serial port.
 */
#include "duio_port.h"

#include "duio_config.h"
#include "duio_queue.h"
#include "duio_registers.h"
#include "duio_startup.h"

#define TX_PIN 24U
#define RX_PIN 25U

/* The rate as a share of 16 MHz, in units of 2^-32, rounded to the 20 bits that the UART uses. */
#define BAUD_SETTING (((((uint64_t)DUIO_BAUD << 20U) + 8000000U) / 16000000U) << 12U)

#define WATCHDOG_COUNTS (4U * 32768U) /* 4 s */
#define LONGEST_COUNTS 68719476U      /* Of 62.5 ns. More does not fit 32 bits as nanoseconds. */

#if (DUIO_BAUD < 1200U) || (DUIO_BAUD > 1000000U)
#error "The nRF51 runs at 1200 to 1000000 baud."
#endif

const char duio_port_name[] = "microbit";

/* It pauses while the core sleeps, so a silent line needs no timer to feed it. */
static void start_watchdog(void)
{
    WDT_CONFIG = WDT_CONFIG_SLEEP_PAUSE | WDT_CONFIG_HALT_PAUSE;
    WDT_CRV = WATCHDOG_COUNTS - 1U;
    WDT_TASKS_START = 1U;
}

/* The internal oscillator is too coarse for a UART. */
static void start_crystal(void)
{
    CLOCK_EVENTS_HFCLKSTARTED = 0U;
    CLOCK_TASKS_HFCLKSTART = 1U;
    while (CLOCK_EVENTS_HFCLKSTARTED == 0U) {
    }
}

static void start_line(void)
{
    GPIO_OUTSET = (uint32_t)1U << TX_PIN;
    GPIO_PIN_CNF24 = GPIO_PIN_CNF24_DIR_OUTPUT | GPIO_PIN_CNF24_INPUT_DISCONNECT;
    GPIO_PIN_CNF25 = GPIO_PIN_CNF25_PULL_PULLUP;
    UART0_PSELTXD = TX_PIN;
    UART0_PSELRXD = RX_PIN;
    UART0_BAUDRATE = (uint32_t)BAUD_SETTING;
    UART0_ENABLE = UART0_ENABLE_ENABLE_ENABLED;
    UART0_INTENSET = UART0_INTENSET_RXDRDY_SET;
    UART0_TASKS_STARTTX = 1U;
    UART0_TASKS_STARTRX = 1U;
    duio_irq_enable(UART0_IRQ);
}

static void uart0_interrupt(void)
{
    if (!duio_queue_has_room()) {
        duio_irq_disable(UART0_IRQ); /* Until the next read. */
    } else if (UART0_EVENTS_RXDRDY != 0U) {
        /* In this order: to read RXD raises the event again if the FIFO holds more. */
        UART0_EVENTS_RXDRDY = 0U;
        duio_queue_put((uint8_t)UART0_RXD);
    } else {
        /* The byte has been taken already. */
    }
}

DUIO_IRQ_VECTORS static const duio_handler irq_vectors[UART0_IRQ + 1U] = {
    duio_halt,
    duio_halt,
    uart0_interrupt,
};

void duio_port_init(void)
{
    start_watchdog();
    start_crystal();
    start_line();
    TIMER0_BITMODE = TIMER0_BITMODE_BITMODE_32BIT;
    TIMER0_PRESCALER = 0U;
    TIMER0_TASKS_START = 1U;
}

size_t duio_port_read(uint8_t *bytes, size_t capacity)
{
    const size_t count = duio_queue_take(bytes, capacity);
    duio_irq_enable(UART0_IRQ);
    return count;
}

void duio_port_write(const uint8_t *bytes, size_t size)
{
    for (size_t i = 0U; i < size; i++) {
        UART0_EVENTS_TXDRDY = 0U;
        UART0_TXD = bytes[i];
        while (UART0_EVENTS_TXDRDY == 0U) {
        }
        WDT_RR0 = WDT_RR0_RR_RELOAD;
    }
}

void duio_port_idle(void)
{
    WDT_RR0 = WDT_RR0_RR_RELOAD;
    duio_queue_wait();
}

void duio_port_timer_start(void)
{
    TIMER0_TASKS_CLEAR = 1U;
}

uint32_t duio_port_timer_stop(void)
{
    TIMER0_TASKS_CAPTURE0 = 1U;
    const uint32_t counts = TIMER0_CC0;
    return (counts > LONGEST_COUNTS) ? UINT32_MAX : ((counts * 62U) + (counts / 2U));
}
