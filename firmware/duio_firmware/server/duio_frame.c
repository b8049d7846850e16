#include "duio_frame.h"

/* The code byte of a block of 254 data bytes, the only kind that no zero follows. */
#define FULL_BLOCK 0xFFU

/* The CRC register after an intact body and its inverted CRC. */
#define CRC_RESIDUE 0x1D0FU

/* Polynomial 0x1021 from 0xFFFF, a byte at a time without a table. */
static uint16_t crc_register(const uint8_t *bytes, size_t size)
{
    uint16_t crc = 0xFFFFU;
    for (size_t i = 0U; i < size; i++) {
        unsigned int top = ((unsigned int)crc >> 8U) ^ bytes[i];
        top ^= top >> 4U;
        crc = (uint16_t)(((unsigned int)crc << 8U) ^ (top << 12U) ^ (top << 5U) ^ top);
    }
    return crc;
}

static void await_frame(duio_frame_decoder *decoder)
{
    decoder->size = 0U;
    decoder->code = 0U;
    decoder->left = 0U;
    decoder->overflowed = false;
}

static void keep(duio_frame_decoder *decoder, uint8_t byte)
{
    if (decoder->size < decoder->limit) {
        decoder->buffer[decoder->size] = byte;
        decoder->size++;
    } else {
        decoder->overflowed = true;
    }
}

static bool is_intact(const duio_frame_decoder *decoder)
{
    return (decoder->left == 0U) && !decoder->overflowed &&
           (decoder->size >= DUIO_FRAME_CRC_SIZE) &&
           (crc_register(decoder->buffer, decoder->size) == CRC_RESIDUE);
}

void duio_frame_init(duio_frame_decoder *decoder, uint8_t *buffer, size_t body_max)
{
    decoder->buffer = buffer;
    decoder->limit = body_max + DUIO_FRAME_CRC_SIZE;
    decoder->body_size = 0U;
    await_frame(decoder);
}

static duio_frame_event take(duio_frame_decoder *decoder, uint8_t byte)
{
    duio_frame_event event = DUIO_FRAME_PENDING;
    if (byte == 0U) {
        if (is_intact(decoder)) {
            decoder->body_size = decoder->size - DUIO_FRAME_CRC_SIZE;
            event = DUIO_FRAME_COMPLETE;
        } else {
            event = (decoder->code == 0U) ? DUIO_FRAME_PENDING : DUIO_FRAME_DAMAGED;
        }
        await_frame(decoder);
    } else if (decoder->left > 0U) {
        keep(decoder, byte);
        decoder->left--;
    } else {
        if ((decoder->code != 0U) && (decoder->code != FULL_BLOCK)) {
            keep(decoder, 0U);
        }
        decoder->code = byte;
        decoder->left = (uint8_t)(byte - 1U);
    }
    return event;
}

duio_frame_event duio_frame_decode(duio_frame_decoder *decoder, const uint8_t **next,
                                   const uint8_t *end)
{
    /* A copy can live in registers: the compiler knows that no store to the buffer changes it. */
    duio_frame_decoder state = *decoder;
    const uint8_t *at = *next;
    duio_frame_event event = DUIO_FRAME_PENDING;

    while ((event == DUIO_FRAME_PENDING) && (at != end)) {
        event = take(&state, *at);
        at++;
    }
    *decoder = state;
    *next = at;
    return event;
}

size_t duio_frame_encode(uint8_t *buffer, size_t lead, size_t size)
{
    const uint16_t crc = (uint16_t)(crc_register(&buffer[lead], size) ^ 0xFFFFU);
    const size_t end = lead + size + DUIO_FRAME_CRC_SIZE;
    size_t code_at = 1U;
    size_t out = 2U;

    buffer[end - 2U] = (uint8_t)(crc >> 8U);
    buffer[end - 1U] = (uint8_t)crc;
    for (size_t in = lead; in < end; in++) {
        const uint8_t byte = buffer[in];
        if (byte != 0U) {
            buffer[out] = byte;
            out++;
        }
        if ((byte == 0U) || ((out - code_at) == FULL_BLOCK)) {
            buffer[code_at] = (uint8_t)(out - code_at);
            code_at = out;
            out++;
        }
    }
    buffer[code_at] = (uint8_t)(out - code_at);
    buffer[0] = 0U;
    buffer[out] = 0U;
    return out + 1U;
}
