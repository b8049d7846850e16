/* Local time for a node that shares no tick with its neighbours.
 *
 * Times are microseconds on one free-running clock of this node, modulo 2^32. Two times that are
 * compared must lie within 2^31 us, about 35 minutes, of each other.
 *
 * The runtime is all inline and is the same in every node's folder, so any number of nodes link
 * into one program.
 */
#ifndef DUIO_TIME_H
#define DUIO_TIME_H

#include <stdbool.h>
#include <stdint.h>

/* A length of time, or an instant, finer than the clock. */
typedef struct {
    uint32_t us;
    uint16_t fraction; /* in 1/65536 us */
} duio_time_t;

/* Whether `now_us` is at or after `then_us`. */
static inline bool duio_time_reached(uint32_t now_us, uint32_t then_us)
{
    return (now_us - then_us) < 0x80000000uL;
}

static inline void duio_time_add(duio_time_t *instant, const duio_time_t *length)
{
    const uint32_t fraction = (uint32_t)instant->fraction + (uint32_t)length->fraction;
    instant->us += length->us + (fraction >> 16u);
    instant->fraction = (uint16_t)(fraction & 0xFFFFu);
}

/* A span in 1/256 of a period, to nearest, for a period of 1 to 2^30 us. It stops at 2^24. */
static inline uint32_t duio_time_parts(uint32_t span_us, uint32_t period_us)
{
    uint32_t parts = span_us / period_us;
    uint32_t rest = span_us % period_us;

    if (parts > 0xFFFFu) {
        parts = 0xFFFFu;
    }
    /* Long division to nine binary places, so that no product needs 64 bits. */
    for (uint8_t place = 0u; place < 9u; place++) {
        parts *= 2u;
        rest *= 2u;
        if (rest >= period_us) {
            rest -= period_us;
            parts++;
        }
    }
    return (parts + 1u) / 2u;
}

#endif
