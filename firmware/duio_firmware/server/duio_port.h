/* The port interface: all that the HIL server asks of a board.
 *
 * The server calls these functions from its loop only, never from an interrupt.
 */
#ifndef DUIO_PORT_H
#define DUIO_PORT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The board's name for the handshake. Only the first DUIO_PORT_NAME_MAX bytes are sent. */
#define DUIO_PORT_NAME_MAX 32U
/* cppcheck-suppress misra-c2012-8.11 ; each port has its own length, and a zero ends it */
extern const char duio_port_name[];

/* Set up clocks, the serial line (8N1), the step timer and the watchdog. Called once, first. */
void duio_port_init(void);

/* Move up to `capacity` (at least 1) received bytes to `bytes` and return how many, or 0 if
 * there are none. A board with no watchdog may wait for the first. Bytes lost to an overrun need
 * no report: the host sends the frame again. */
size_t duio_port_read(uint8_t *bytes, size_t capacity);

/* Send all `size` bytes, and return once `bytes` may be overwritten. A port whose watchdog could
 * expire during a long reply feeds it here too. */
void duio_port_write(const uint8_t *bytes, size_t size);

/* Feed the watchdog, and sleep until the next interrupt unless received bytes are waiting.
 * Called after every read. Wake often enough to keep the watchdog fed on a silent line. */
void duio_port_idle(void);

/* Time one observer step. Stop returns the nanoseconds since start, UINT32_MAX if that is more
 * than fits, or 0 on a board with no timer. */
void duio_port_timer_start(void);
uint32_t duio_port_timer_stop(void);

#ifdef __cplusplus
}
#endif

#endif
