/* Packets on CAN and CAN FD: cut into frames, and joined again whole or not at all.
 *
 * Frame k of a message has the identifier id + k, and holds the packet's bytes from starts[k] up to
 * starts[k + 1]. No byte goes on numbering. Frames must come in order and in time, and the packet's
 * own CRC, which covers its counter, rejects a mixture of two packets that gets past those tests.
 */
#ifndef DUIO_CAN_H
#define DUIO_CAN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "duio_time.h"

/* Generated code checks this, in case the folders of two releases meet in one program. */
#define DUIO_CAN_VERSION 1

/* On classic CAN, define this as 8 for the whole project to make frames and queues smaller. */
#ifndef DUIO_CAN_DATA_MAX
#define DUIO_CAN_DATA_MAX 64
#endif

typedef struct {
    uint32_t id;      /* 11 or 29 bits, with no flags among them */
    uint32_t time_us; /* of a received frame: when it arrived */
    bool extended;    /* the identifier has 29 bits */
    bool fd;          /* of a frame to send: CAN FD format */
    uint8_t size;     /* in bytes, not as a DLC code */
    uint8_t data[DUIO_CAN_DATA_MAX];
} duio_can_frame_t;

typedef struct {
    const uint16_t *starts; /* frames + 1 offsets, the last of which is the packet's size */
    uint32_t id;            /* of the first frame */
    uint32_t wire_us;       /* the time that the first frame takes on the bus */
    uint16_t frames;
    bool extended;
    bool fd;
} duio_can_message_t;

/* A packet in the making. It starts as all zeros. */
typedef struct {
    uint32_t began_us; /* when its first frame arrived */
    uint16_t next;     /* one more than the number of the latest frame */
    bool open;         /* frames are still to come, and none has been missed */
} duio_can_joiner_t;

typedef struct {
    bool whole;   /* the frame completed a packet */
    uint8_t lost; /* packets that it showed to be incomplete: each is reported once */
} duio_can_joined_t;

/* The shortest frame that holds so many bytes. */
static inline uint8_t duio_can_length(size_t bytes)
{
    size_t step = 1u;

    if (bytes > 24u) {
        step = 16u;
    } else if (bytes > 8u) {
        step = 4u;
    } else {
        /* Every length up to 8 exists. */
    }
    return (uint8_t)(((bytes + step - 1u) / step) * step);
}

/* Fill `frame` with part `index` of a packet, for an index below message->frames. */
static inline void duio_can_split(
    const duio_can_message_t *message, const uint8_t *packet, size_t index, duio_can_frame_t *frame)
{
    const size_t first = message->starts[index];
    const size_t bytes = (size_t)message->starts[index + 1u] - first;

    frame->id = message->id + (uint32_t)index;
    frame->time_us = 0u;
    frame->extended = message->extended;
    frame->fd = message->fd;
    frame->size = duio_can_length(bytes);
    for (size_t k = 0u; k < frame->size; k++) {
        frame->data[k] = (k < bytes) ? packet[first + k] : 0xCCu; /* padding needs no stuff bits */
    }
}

/* Whether the frame is one of this message's. */
static inline bool duio_can_belongs(const duio_can_message_t *message, const duio_can_frame_t *frame)
{
    return (frame->extended == message->extended) && ((frame->id - message->id) < message->frames);
}

/* Give up a packet that began `limit_us` ago or more. Returns whether there was one. */
static inline bool duio_can_expire(duio_can_joiner_t *joiner, uint32_t now_us, uint32_t limit_us)
{
    const bool expired = joiner->open && duio_time_reached(now_us, joiner->began_us + limit_us);

    if (expired) {
        joiner->open = false;
    }
    return expired;
}

/* Take a frame that belongs to the message into `packet`, which has room for all of it and stays
 * the same buffer until it is whole. All its frames must come within `limit_us` of the first. A
 * frame that comes twice in a row, as it may after an error on the bus, is taken once. */
static inline duio_can_joined_t duio_can_join(duio_can_joiner_t *joiner,
    const duio_can_message_t *message, const duio_can_frame_t *frame, uint8_t *packet,
    uint32_t limit_us)
{
    const uint16_t index = (uint16_t)(frame->id - message->id);
    const size_t first = message->starts[index];
    const size_t bytes = (size_t)message->starts[index + 1u] - first;
    const bool in_time = (joiner->next > 0u) && ((frame->time_us - joiner->began_us) < limit_us);
    bool again = in_time && ((index + 1u) == joiner->next);
    duio_can_joined_t joined = { false, 0u };

    if (again && (index == 0u)) {
        /* A first frame holds the counter, so its bytes tell a copy from the next packet. */
        again = joiner->open && (frame->size >= bytes);
        for (size_t k = 0u; again && (k < bytes); k++) {
            again = packet[k] == frame->data[k];
        }
    }
    if (!again) {
        if (!in_time || (index < joiner->next)) {
            joined.lost = joiner->open ? 1u : 0u;
            joiner->began_us = frame->time_us;
            joiner->next = 0u;
            joiner->open = true;
        }
        if (joiner->open && ((index != joiner->next) || (frame->size < bytes))) {
            joined.lost++;
            joiner->open = false;
        }
        joiner->next = (uint16_t)(index + 1u);
        if (joiner->open) {
            for (size_t k = 0u; k < bytes; k++) {
                packet[first + k] = frame->data[k];
            }
            joined.whole = joiner->next == message->frames;
            joiner->open = !joined.whole;
        }
    }
    return joined;
}

/* When the first frame of the latest packet started on the bus. */
static inline uint32_t duio_can_started(
    const duio_can_joiner_t *joiner, const duio_can_message_t *message)
{
    return joiner->began_us - message->wire_us;
}

#endif
