/* Frames from a receive interrupt to the task, without a lock.
 *
 * One context pushes and one pops, on the same core; either may interrupt the other. All that they
 * share is volatile, and each index is one byte that only one of them writes. Between cores, use a
 * queue of the operating system instead.
 */
#ifndef DUIO_QUEUE_H
#define DUIO_QUEUE_H

#include "duio_can.h"

typedef struct {
    volatile duio_can_frame_t *frames;
    uint8_t capacity;
    volatile uint8_t head;     /* where the next frame goes */
    volatile uint8_t tail;     /* the oldest frame */
    volatile uint8_t overruns; /* frames that found no room; it stops at 255 */
} duio_queue_t;

/* Call before the interrupt is enabled. The queue keeps `frames`, and holds capacity - 1 of them. */
static inline void duio_queue_init(duio_queue_t *queue, duio_can_frame_t *frames, uint8_t capacity)
{
    queue->frames = frames;
    queue->capacity = capacity;
    queue->head = 0u;
    queue->tail = 0u;
    queue->overruns = 0u;
}

static inline uint8_t duio_queue_after(const duio_queue_t *queue, uint8_t place)
{
    return ((place + 1u) < queue->capacity) ? (uint8_t)(place + 1u) : 0u;
}

/* Member by member, since a compiler may hand a struct to memcpy, which is not volatile. */
static inline void duio_queue_copy(
    volatile duio_can_frame_t *to, const volatile duio_can_frame_t *from)
{
    const uint8_t size = from->size;

    to->id = from->id;
    to->time_us = from->time_us;
    to->extended = from->extended;
    to->fd = from->fd;
    to->size = size;
    for (size_t k = 0u; (k < size) && (k < (size_t)DUIO_CAN_DATA_MAX); k++) {
        to->data[k] = from->data[k];
    }
}

/* Add a frame, or count it in `overruns` if the queue is full. */
static inline void duio_queue_push(duio_queue_t *queue, const duio_can_frame_t *frame)
{
    const uint8_t head = queue->head;
    const uint8_t next = duio_queue_after(queue, head);

    if (next != queue->tail) {
        duio_queue_copy(&queue->frames[head], frame);
        queue->head = next;
    } else if (queue->overruns < 0xFFu) {
        queue->overruns++;
    } else {
        /* The count has stopped. */
    }
}

/* Take the oldest frame. Returns false if there is none. */
static inline bool duio_queue_pop(duio_queue_t *queue, duio_can_frame_t *frame)
{
    const uint8_t tail = queue->tail;
    const bool any = tail != queue->head;

    if (any) {
        duio_queue_copy(frame, &queue->frames[tail]);
        queue->tail = duio_queue_after(queue, tail);
    }
    return any;
}

#endif
