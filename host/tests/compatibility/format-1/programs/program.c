/* A user's program against the C that duio 0.1.0 generates for platoon/routed.json.
 * Define FIXED for fixed32, and CALIBRATED for --calibration. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "platoon_car1_app.h"
#include "platoon_car1_selftest.h"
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

static float position(float start)
{
    return start + (2.0f * ((float)now_us / 1e6f));
}

static void print_estimate(const char *title, const platoon_car2_t *car)
{
    printf("%s: tick %u, x", title, car->tick);
    for (size_t k = 0; k < PLATOON_CAR2_NX; k++) {
        printf(" %a%s", (double)OUT(x, k, car->x[k]), platoon_car2_valid(car, k) ? "" : "?");
    }
    printf(", u1 %a", (double)OUT(uhat, PLATOON_CAR2_UHAT_U1, car->uhat[PLATOON_CAR2_UHAT_U1]));
    printf(", stale %u, repeated %u, corrupt %u\n", car->dropped[PLATOON_CAR2_STALE],
           car->dropped[PLATOON_CAR2_REPEATED], car->dropped[PLATOON_CAR2_CORRUPT]);
}

static bool read_car1(void *context, real *y, real *u)
{
    (void)context;
    y[PLATOON_CAR1_Y_S1] = IN(car1, y, PLATOON_CAR1_Y_S1, position(8));
    y[PLATOON_CAR1_Y_V1] = IN(car1, y, PLATOON_CAR1_Y_V1, 2.0f);
    u[PLATOON_CAR1_U_U1] = IN(car1, u, PLATOON_CAR1_U_U1, 0.0f);
    return true;
}

static bool read_car2(void *context, real *y, real *u)
{
    (void)context;
    y[PLATOON_CAR2_Y_S2] = IN(car2, y, PLATOON_CAR2_Y_S2, position(4));
    y[PLATOON_CAR2_Y_V2] = IN(car2, y, PLATOON_CAR2_Y_V2, 2.0f);
    u[PLATOON_CAR2_U_U2] = IN(car2, u, PLATOON_CAR2_U_U2, 0.0f);
    return true;
}

/* The observers alone, on a shared count of ticks. */
static void run_observers(void)
{
    static platoon_car1_t one;
    static platoon_car2_t two;
    real y[PLATOON_CAR2_NY], u[PLATOON_CAR2_NU], guess[PLATOON_CAR2_NX] = { 0 };
    uint8_t packet[PLATOON_CAR1_PACKET_MAX];
    size_t size = 0;

    printf("self-tests: %u %u\n", platoon_car1_selftest(&one), platoon_car2_selftest(&two));
    platoon_car1_init(&one, 0xFFF0u);
    platoon_car2_init(&two, 0xFFF0u);
    guess[PLATOON_CAR2_X_S2] = IN(car2, x, PLATOON_CAR2_X_S2, 3.0f);
    platoon_car2_set_estimate(&two, guess);
    for (unsigned tick = 0; tick < 300; tick++) {
        now_us = (uint32_t)(tick * PLATOON_CAR2_PERIOD_US);
        if (tick % 7 == 3) {
            (void)platoon_car2_receive_late(&two, PLATOON_CAR2_TO_CAR1, packet, size, 100);
        }
        packet[9] ^= (uint8_t)(tick % 50 == 49);
        (void)platoon_car2_receive(&two, PLATOON_CAR2_TO_CAR1, packet, size);
        (void)read_car1(NULL, y, u);
        platoon_car1_step(&one, y, u);
        (void)read_car2(NULL, y, u);
        platoon_car2_step(&two, (tick % 11 == 10) ? NULL : y, u);
        size = platoon_car1_send(&one, PLATOON_CAR1_TO_CAR2, packet);
        if (tick % 100 == 99) {
            print_estimate("observer", &two);
        }
    }
    for (size_t k = 0; k < size; k++) {
        printf("%02x", packet[k]);
    }
#ifdef FIXED
    const int32_t gap = platoon_car2_difference(two.x[PLATOON_CAR2_X_S1], two.x[PLATOON_CAR2_X_S2]);
    printf("\ngap %" PRId32 ", saturated %u\n", gap, two.saturated);
#else
    printf("\nmoved %d\n", platoon_car2_move_origin(&two, PLATOON_CAR2_X_S1, 8.0f));
#endif
}

/* The two applications on their own clocks, with a queue each for the frames of the other. */
static duio_queue_t queues[2];

static bool receive_frame(void *context, duio_can_frame_t *frame)
{
    return duio_queue_pop(context, frame);
}

static bool send_frame(void *context, const duio_can_frame_t *frame)
{
    duio_can_frame_t dated = *frame;
    dated.time_us = now_us;
    duio_queue_push(&queues[context == &queues[0]], &dated);
    return true;
}

static void run_applications(void)
{
    static platoon_car1_app_t one;
    static platoon_car2_app_t two;
    static duio_can_frame_t frames[2][8];
    const platoon_car1_hooks_t first = { read_car1, receive_frame, send_frame, NULL, &queues[0] };
    const platoon_car2_hooks_t second = { read_car2, receive_frame, send_frame, NULL, &queues[1] };

    duio_queue_init(&queues[0], frames[0], 8);
    duio_queue_init(&queues[1], frames[1], 8);
    platoon_car1_app_init(&one, &first, 0);
    platoon_car2_app_init(&two, &second, 2000);
    for (now_us = 2000; now_us < 1500000; now_us += 1000) {
        (void)platoon_car2_app_poll(&two, now_us);
        if (now_us % PLATOON_CAR1_PERIOD_US == 0) {
            platoon_car1_app_tick(&one, now_us);
        }
    }
    print_estimate("application", &two.observer);
    printf("missed %u, restarts %u, unsent %u, first identifier %" PRIx32 "\n", two.missed,
           two.restarts, two.unsent, platoon_car2_can_sent[0].id);
}

int main(void)
{
    printf("design %s, %u links, broadcast %d\n", PLATOON_CAR2_DESIGN_HASH, PLATOON_CAR2_NLINKS,
           PLATOON_CAR2_BROADCAST);
#ifdef CALIBRATED
    printf("gains: %u bytes, Ld %a\n", (unsigned)sizeof platoon_car2_gains,
           (double)platoon_car2_gains.Ld[0]);
#endif
    run_observers();
    run_applications();
    return 0;
}
