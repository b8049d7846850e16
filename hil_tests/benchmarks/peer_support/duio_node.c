/* Joins a peer's step to the counter. A request is the step's inputs, and a reply its results. */
#include "duio_node.h"

void *memcpy(void *restrict to, const void *restrict from, size_t size);
void peer_step(float *v);

static float signals[PEER_SIGNALS];

void duio_node_reset(void)
{
}

bool duio_node_load(const uint8_t *request, size_t size)
{
    const bool sound = size == DUIO_NODE_REQUEST_MAX;
    if (sound) {
        (void)memcpy(signals, request, size);
    }
    return sound;
}

void duio_node_step(void)
{
    peer_step(signals);
}

size_t duio_node_store(uint8_t *reply)
{
    (void)memcpy(reply, &signals[PEER_SIGNALS - (DUIO_NODE_REPLY_MAX / 4u)], DUIO_NODE_REPLY_MAX);
    return DUIO_NODE_REPLY_MAX;
}
