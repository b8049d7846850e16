/* Received bytes, on their way from a UART's interrupt to the server's loop.
 *
 * One interrupt puts and the loop takes, so neither needs a lock.
 */
#ifndef DUIO_QUEUE_H
#define DUIO_QUEUE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* For the interrupt. It may put a byte only while there is room. */
bool duio_queue_has_room(void);
void duio_queue_put(uint8_t byte);

/* For the loop: move up to `capacity` bytes to `bytes`, and return how many. */
size_t duio_queue_take(uint8_t *bytes, size_t capacity);

/* For the loop: sleep until the next interrupt, unless bytes are waiting. */
void duio_queue_wait(void);

#endif
