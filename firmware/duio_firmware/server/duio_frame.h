/* Framing: a zero, then a body and its CRC-16/GENIBUS in COBS, then a zero.
 *
 * Both directions work in place, so a frame needs one buffer. The caller owns all memory.
 */
#ifndef DUIO_FRAME_H
#define DUIO_FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DUIO_FRAME_CRC_SIZE 2U

/* The room that encoding needs before a body: a delimiter and the COBS code bytes. */
#define DUIO_FRAME_LEAD(body) (2U + (((body) + DUIO_FRAME_CRC_SIZE) / 254U))

/* The most bytes that a body takes on the line. */
#define DUIO_FRAME_SIZE(body) (DUIO_FRAME_LEAD(body) + (body) + DUIO_FRAME_CRC_SIZE + 1U)

typedef enum {
    DUIO_FRAME_PENDING,  /* The bytes ran out before a frame ended. */
    DUIO_FRAME_COMPLETE, /* The buffer starts with a checked body of `body_size` bytes. */
    DUIO_FRAME_DAMAGED   /* A frame ended that was cut short, too long, or failed its CRC. */
} duio_frame_event;

typedef struct {
    uint8_t *buffer;
    size_t limit;     /* The longest body, with its CRC. */
    size_t size;      /* Bytes decoded so far; never more than `limit`. */
    size_t body_size; /* Of the last complete frame. */
    uint8_t code;     /* The code byte of the current block; 0 between frames. */
    uint8_t left;     /* Data bytes still to come in that block. */
    bool overflowed;
} duio_frame_decoder;

/* `buffer` must hold `body_max` + DUIO_FRAME_CRC_SIZE bytes and outlive the decoder. */
void duio_frame_init(duio_frame_decoder *decoder, uint8_t *buffer, size_t body_max);

/* Take bytes from `*next` up to `end` or to the end of a frame, and advance `*next` past them.
 * Any sequence is safe. Each byte writes at most one, at buffer[size], so the input may lie in
 * the same buffer from there on. A complete body stays valid until the next call. */
duio_frame_event duio_frame_decode(duio_frame_decoder *decoder, const uint8_t **next,
                                   const uint8_t *end);

/* Turn the `size` bytes at buffer[lead] into a frame that starts at buffer[0], and return its
 * length. `lead` is at least DUIO_FRAME_LEAD(size), and three spare bytes follow the body. */
size_t duio_frame_encode(uint8_t *buffer, size_t lead, size_t size);

#endif
