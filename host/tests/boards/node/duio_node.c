/* Replies with the number of steps since the reset, then the request. Refuses an empty request.
 * The one-byte requests "F" and "L" fault and loop for ever. */
#include "duio_node.h"

static uint8_t kept[DUIO_NODE_REQUEST_MAX];
static size_t kept_size;
static uint32_t steps;
static volatile float increment = 1.0F; /* Needs initialised data, and the FPU or soft float. */

void duio_node_reset(void)
{
    steps = 0U;
}

bool duio_node_load(const uint8_t *request, size_t size)
{
    for (size_t i = 0U; i < size; i++) {
        kept[i] = request[i];
    }
    kept_size = size;
    return size > 0U;
}

void duio_node_step(void)
{
    steps += (uint32_t)(increment * increment);
#ifndef HARMLESS
    if ((kept_size == 1U) && (kept[0] == 'F')) {
        __builtin_trap();
    }
    while ((kept_size == 1U) && (kept[0] == 'L') && (increment > 0.0F)) {
    }
#endif
}

size_t duio_node_store(uint8_t *reply)
{
    for (size_t i = 0U; i < 4U; i++) {
        reply[i] = (uint8_t)(steps >> (8U * i));
    }
    for (size_t i = 0U; i < kept_size; i++) {
        reply[4U + i] = kept[i];
    }
    return 4U + kept_size;
}
