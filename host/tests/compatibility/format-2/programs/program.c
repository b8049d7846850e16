/* A user's program against the C that duio 0.2.0 generates for platoon/kalman.json: two
 * applications behind their hooks, with sensors that fail and a link that drops out.
 * Define FIXED for fixed32, and CALIBRATED for --calibration. */
#include <math.h>
#include <stdio.h>

#include "platoon_car1_app.h"
#include "platoon_car2_app.h"
#include "platoon_car2_selftest.h"

#ifdef FIXED
typedef int32_t real;
#define IN(node, signal, index, value) platoon_##node##_##signal##_from_float(index, value)
#define OUT(signal, index, value) platoon_car2_##signal##_to_float(index, value)
#else
typedef float real;
#define IN(node, signal, index, value) (value)
#define OUT(signal, index, value) (value)
#endif

static uint32_t now_us;
static unsigned steps;
static duio_queue_t queues[2];

static float position(float start)
{
    return start + (2.0f * ((float)now_us / 1e6f));
}

static bool read_car1(void *context, real *y, real *u)
{
    (void)context;
    y[PLATOON_CAR1_Y_S1] = IN(car1, y, PLATOON_CAR1_Y_S1, position(8));
    y[PLATOON_CAR1_Y_V1] = IN(car1, y, PLATOON_CAR1_Y_V1, 2.0f);
    u[PLATOON_CAR1_U_U1] = IN(car1, u, PLATOON_CAR1_U_U1, 0.0f);
    return true;
}

/* A position in every other step, a speed that is sometimes no number, and some steps with neither. */
static bool read_car2(void *context, real *y, real *u)
{
    (void)context;
    y[PLATOON_CAR2_Y_S2] = (steps % 2 == 0) ? IN(car2, y, PLATOON_CAR2_Y_S2, position(4)) : PLATOON_CAR2_MISSING;
    y[PLATOON_CAR2_Y_V2] = IN(car2, y, PLATOON_CAR2_Y_V2, (steps % 25 == 24) ? NAN : 2.0f);
    u[PLATOON_CAR2_U_U2] = IN(car2, u, PLATOON_CAR2_U_U2, 0.0f);
    return steps % 13 != 12;
}

static bool receive_frame(void *context, duio_can_frame_t *frame)
{
    return duio_queue_pop(context, frame);
}

static bool send_frame(void *context, const duio_can_frame_t *frame)
{
    duio_can_frame_t dated = *frame;
    dated.time_us = now_us;
    if ((now_us < 1500000) || (now_us > 2300000)) {
        duio_queue_push(&queues[context == &queues[0]], &dated);
    }
    return true;
}

static void use_car2(void *context, const platoon_car2_t *car)
{
    (void)context;
    if (++steps % 25 == 0) {
        printf("step %u: x", steps);
        for (size_t k = 0; k < PLATOON_CAR2_NX; k++) {
            printf(" %a%s", (double)OUT(x, k, car->x[k]), platoon_car2_valid(car, k) ? "" : "?");
        }
        printf(", u1 %a", (double)OUT(uhat, PLATOON_CAR2_UHAT_U1, car->uhat[PLATOON_CAR2_UHAT_U1]));
        printf(", position %s, speed %s, rejected %u, restarts %u\n",
               (car->reading[PLATOON_CAR2_Y_S2] == PLATOON_CAR2_READING_USED) ? "used" : "not used",
               (car->reading[PLATOON_CAR2_Y_V2] == PLATOON_CAR2_READING_BAD) ? "bad" : "not bad",
               car->rejected, car->restarts);
    }
}

int main(void)
{
    static platoon_car1_app_t one;
    static platoon_car2_app_t two;
    static duio_can_frame_t frames[2][16];
    const platoon_car1_hooks_t first = { read_car1, receive_frame, send_frame, NULL, &queues[0] };
    const platoon_car2_hooks_t second = { read_car2, receive_frame, send_frame, use_car2, &queues[1] };

    printf("design %s, self-test %u\n", PLATOON_CAR2_DESIGN_HASH, platoon_car2_selftest(&two.observer));
#ifdef CALIBRATED
    printf("gains: %u bytes\n", (unsigned)sizeof platoon_car2_gains);
#endif
    duio_queue_init(&queues[0], frames[0], 16);
    duio_queue_init(&queues[1], frames[1], 16);
    platoon_car1_app_init(&one, &first, 0);
    platoon_car2_app_init(&two, &second, 2000);
    two.latency_us = 100;
    for (now_us = 2000; now_us < 3500000; now_us += 1000) {
        (void)platoon_car1_app_poll(&one, now_us);
        if ((now_us < 3000000) || (now_us > 3030000)) {
            (void)platoon_car2_app_poll(&two, now_us);
        }
    }
    printf("missed %u, restarts %u, unsent %u, stale %u\n", two.missed, two.restarts, two.unsent,
           two.observer.dropped[PLATOON_CAR2_STALE]);
    return 0;
}
