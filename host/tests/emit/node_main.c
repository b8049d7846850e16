/* One node as a program: the generated application, with its drivers on stdin and stdout.
 * Compile with -DNODE=<prefix> -include <prefix>_app.h. Values travel as their 32 bits.
 *
 * in:  call (I, P or T), now, measured, room, y, u, frames, then each: id, extended, time, size, data
 * out: a line F for each frame sent, X after a step, and E with the wait and the counters
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "duio_queue.h"

#define JOIN(a, b) a##_##b
#define EXPAND(a, b) JOIN(a, b)
#define N(name) EXPAND(NODE, name)
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

typedef struct {
    duio_queue_t queue;
    bool measured;
    uint32_t room;
    uint32_t y[COUNT(((N(app_t) *)0)->y)];
    uint32_t u[COUNT(((N(app_t) *)0)->u)];
} drivers_t;

static uint32_t number(void)
{
    unsigned value;
    if (scanf("%u", &value) != 1) {
        exit(2);
    }
    return value;
}

static bool read_sensors(void *context, REAL *y, REAL *u)
{
    const drivers_t *drivers = context;
    memcpy(y, drivers->y, sizeof drivers->y);
    memcpy(u, drivers->u, sizeof drivers->u);
    return drivers->measured;
}

static bool receive_frame(void *context, duio_can_frame_t *frame)
{
    return duio_queue_pop(&((drivers_t *)context)->queue, frame);
}

static bool send_frame(void *context, const duio_can_frame_t *frame)
{
    drivers_t *drivers = context;
    if (drivers->room == 0) {
        return false;
    }
    drivers->room--;
    printf("F %u %d %d", (unsigned)frame->id, frame->extended, frame->fd);
    for (size_t k = 0; k < frame->size; k++) {
        printf(" %u", frame->data[k]);
    }
    printf("\n");
    return true;
}

static void use_estimate(void *context, const N(t) *observer)
{
    bool valid = true;
    (void)context;
    printf("X");
    for (size_t k = 0; k < COUNT(observer->x); k++) {
        uint32_t bits;
        memcpy(&bits, &observer->x[k], sizeof bits);
        printf(" %u", (unsigned)bits);
        valid = valid && N(valid)(observer, k);
    }
    printf(" %d\n", valid);
}

static void read_request(drivers_t *drivers)
{
    drivers->measured = number() != 0;
    drivers->room = number();
    for (size_t k = 0; k < COUNT(drivers->y); k++) {
        drivers->y[k] = number();
    }
    for (size_t k = 0; k < COUNT(drivers->u); k++) {
        drivers->u[k] = number();
    }
    for (uint32_t left = number(); left > 0; left--) {
        duio_can_frame_t frame = { 0 };
        frame.id = number();
        frame.extended = number() != 0;
        frame.time_us = number();
        frame.size = (uint8_t)number();
        for (size_t k = 0; k < frame.size; k++) {
            frame.data[k] = (uint8_t)number();
        }
        duio_queue_push(&drivers->queue, &frame);
    }
}

int main(void)
{
    static N(app_t) app;
    static duio_can_frame_t frames[100];
    static drivers_t drivers;
    const N(hooks_t) hooks = { read_sensors, receive_frame, send_frame, use_estimate, &drivers };
    char call;

    while (scanf(" %c", &call) == 1) {
        const uint32_t now = number();
        uint32_t wait = 0;
        read_request(&drivers);
        if (call == 'I') {
            duio_queue_init(&drivers.queue, frames, (uint8_t)COUNT(frames));
            N(app_init)(&app, &hooks, now);
        } else if (call == 'P') {
            wait = N(app_poll)(&app, now);
        } else {
            N(app_tick)(&app, now);
        }
        printf("E %u %u %u %u %u", (unsigned)wait, app.missed, app.restarts, app.unsent,
            drivers.queue.overruns);
        for (size_t k = 0; k < COUNT(app.observer.dropped); k++) {
            printf(" %u", app.observer.dropped[k]);
        }
        printf("\n");
        fflush(stdout);
    }
    return 0;
}
