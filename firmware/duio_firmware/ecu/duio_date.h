/* When a neighbour stepped, on this node's clock.
 *
 * A packet waits for the bus, and its stuff bits vary, so its arrival tells that only roughly. But
 * sender and receiver both see the end of a first frame. So each packet has a stamp: the time from
 * the end of the previous packet's first frame until the sender's step, in microseconds modulo 2^15.
 * A sender that did not get that frame back gives 0.
 */
#ifndef DUIO_DATE_H
#define DUIO_DATE_H

#include "duio_can.h"

#define DUIO_DATE_AT_COUNTER 4u
#define DUIO_DATE_AT_FLAGS 6u /* the stamp is their upper 15 bits */
/* An exact date serves so many further packets. Clocks 100 ppm apart lose 0.16% of a period by then. */
#define DUIO_DATE_CARRIED 16uL

/* The sender's side. It starts as all zeros. */
typedef struct {
    uint32_t ended_us;
    bool confirmed; /* the latest packet's first frame has come back */
} duio_stamper_t;

/* The receiver's side. It starts as all zeros. */
typedef struct {
    uint32_t arrived_us; /* of the latest packet */
    uint32_t exact_us;   /* the latest date from a stamp */
    uint16_t counter;
    uint16_t exact_counter;
    bool heard;
    bool exact;
} duio_dater_t;

/* How often a sender's packets come. */
typedef struct {
    uint32_t us;
    uint32_t ticks;
} duio_cycle_t;

static inline uint16_t duio_date_field(const uint8_t *packet, size_t at)
{
    return (uint16_t)(((uint32_t)packet[at + 1u] << 8u) | packet[at]);
}

/* Note a received frame, if it is the first of `packet`, which this node has last sent. */
static inline void duio_stamp_confirm(duio_stamper_t *stamper, const duio_can_message_t *message,
    const uint8_t *packet, const duio_can_frame_t *frame)
{
    if (duio_can_belongs(message, frame) && (frame->id == message->id) &&
        (frame->size >= DUIO_DATE_AT_FLAGS) &&
        (duio_date_field(frame->data, DUIO_DATE_AT_COUNTER) == duio_date_field(packet, DUIO_DATE_AT_COUNTER))) {
        stamper->ended_us = frame->time_us;
        stamper->confirmed = true;
    }
}

/* The stamp for the next packet, whose step is now. */
static inline uint16_t duio_stamp_next(duio_stamper_t *stamper, uint32_t now_us)
{
    const uint16_t span = (uint16_t)((now_us - stamper->ended_us) & 0x7FFFu);
    const uint16_t stamp = (span == 0u) ? 1u : span;
    const bool confirmed = stamper->confirmed;

    stamper->confirmed = false;
    return confirmed ? stamp : 0u;
}

/* The date of a whole packet, whose first frame ended at `arrived_us`. `nominal_us` is the date that
 * it would have had without a wait, and the result where nothing better is known. A stamp corrects
 * that by up to 16 ms. */
static inline uint32_t duio_date(duio_dater_t *dater, const duio_cycle_t *cycle,
    const uint8_t *packet, uint32_t arrived_us, uint32_t nominal_us)
{
    const uint16_t counter = duio_date_field(packet, DUIO_DATE_AT_COUNTER);
    const uint32_t stamp = (uint32_t)duio_date_field(packet, DUIO_DATE_AT_FLAGS) >> 1u;
    const uint32_t since_last = (uint16_t)(counter - dater->counter);
    const uint32_t since_exact = (uint16_t)(counter - dater->exact_counter);
    const bool stamped = dater->heard && (stamp != 0u) && (since_last == cycle->ticks);
    uint32_t date = nominal_us;

    if (stamped) {
        date += (((dater->arrived_us + stamp + 0x4000u) - nominal_us) & 0x7FFFu) - 0x4000u;
    } else if (dater->exact && (since_exact <= (DUIO_DATE_CARRIED * cycle->ticks))) {
        date = dater->exact_us + ((since_exact / cycle->ticks) * cycle->us);
    } else {
        dater->exact = false;
    }
    /* No frame ends before its step, or waits for over a period. The CRC has not been checked yet. */
    if ((arrived_us - date) > ((arrived_us - nominal_us) + cycle->us)) {
        date = nominal_us;
    } else if (stamped) {
        dater->exact_us = date;
        dater->exact_counter = counter;
        dater->exact = true;
    } else {
        /* Only a stamp is a ground for later dates. */
    }
    dater->arrived_us = arrived_us;
    dater->counter = counter;
    dater->heard = true;
    return date;
}

#endif
