/* The nRF51 registers that the port uses, named as in Nordic's SVD.
 *
 * A name of the form REGISTER_FIELD_CHOICE is that choice, shifted into place.
 */
#ifndef DUIO_REGISTERS_H
#define DUIO_REGISTERS_H

#include "duio_core.h"

#define CLOCK_TASKS_HFCLKSTART (*duio_register(0x40000000U))
#define CLOCK_EVENTS_HFCLKSTARTED (*duio_register(0x40000100U))

#define GPIO_OUTSET (*duio_register(0x50000508U))
#define GPIO_PIN_CNF24 (*duio_register(0x50000760U))
#define GPIO_PIN_CNF24_DIR_OUTPUT 0x00000001U
#define GPIO_PIN_CNF24_INPUT_DISCONNECT 0x00000002U
#define GPIO_PIN_CNF25 (*duio_register(0x50000764U))
#define GPIO_PIN_CNF25_PULL_PULLUP 0x0000000CU

#define UART0_IRQ 2U
#define UART0_TASKS_STARTRX (*duio_register(0x40002000U))
#define UART0_TASKS_STARTTX (*duio_register(0x40002008U))
#define UART0_EVENTS_RXDRDY (*duio_register(0x40002108U))
#define UART0_EVENTS_TXDRDY (*duio_register(0x4000211CU))
#define UART0_INTENSET (*duio_register(0x40002304U))
#define UART0_INTENSET_RXDRDY_SET 0x00000004U
#define UART0_ENABLE (*duio_register(0x40002500U))
#define UART0_ENABLE_ENABLE_ENABLED 0x00000004U
#define UART0_PSELTXD (*duio_register(0x4000250CU))
#define UART0_PSELRXD (*duio_register(0x40002514U))
#define UART0_RXD (*duio_register(0x40002518U))
#define UART0_TXD (*duio_register(0x4000251CU))
#define UART0_BAUDRATE (*duio_register(0x40002524U))

#define TIMER0_TASKS_START (*duio_register(0x40008000U))
#define TIMER0_TASKS_CLEAR (*duio_register(0x4000800CU))
#define TIMER0_TASKS_CAPTURE0 (*duio_register(0x40008040U))
#define TIMER0_BITMODE (*duio_register(0x40008508U))
#define TIMER0_BITMODE_BITMODE_32BIT 0x00000003U
#define TIMER0_PRESCALER (*duio_register(0x40008510U))
#define TIMER0_CC0 (*duio_register(0x40008540U))

#define WDT_TASKS_START (*duio_register(0x40010000U))
#define WDT_CRV (*duio_register(0x40010504U))
#define WDT_CONFIG (*duio_register(0x4001050CU))
#define WDT_CONFIG_SLEEP_PAUSE 0x00000000U
#define WDT_CONFIG_HALT_PAUSE 0x00000000U
#define WDT_RR0 (*duio_register(0x40010600U))
#define WDT_RR0_RR_RELOAD 0x6E524635U

#endif
