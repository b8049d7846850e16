/* Start-up code for any Cortex-M board.
 *
 * It enables the FPU where the image uses one, sets up RAM and runs the server. The board's
 * duio_board.ld names the regions FLASH and RAM and includes duio_sections.ld.
 */
#ifndef DUIO_STARTUP_H
#define DUIO_STARTUP_H

typedef void (*duio_handler)(void);

/* Marks the port's own array of handlers, from IRQ 0, which follows the core's vectors. */
#define DUIO_IRQ_VECTORS __attribute__((section(".vectors.irq"), used))

/* The image's entry point. */
void duio_reset(void);

/* Handles faults and unexpected interrupts: waits for the watchdog, or for a debugger. */
void duio_halt(void);

/* A port that enables the SysTick interrupt defines this; otherwise it is duio_halt. */
void duio_systick(void);

#endif
