/* Three vehicles on one computer, using only what docs/generated-c.md and the headers say.
 * Each line of input is one vehicle's tick: on, restart, position, speed and command. */
#include <stdio.h>

#include "platoon_car1.h"
#include "platoon_car2.h"
#include "platoon_car3.h"

#ifdef FIXED
typedef int32_t value_t;
#define IN(p, signal, k, value) p##_##signal##_from_float(k, value)
#define OUT(p, k) p##_x_to_float(k, p.x[k])
#else
typedef float value_t;
#define IN(p, signal, k, value) (value)
#define OUT(p, k) p.x[k]
#endif

typedef struct {
    size_t size;
    uint8_t bytes[PLATOON_CAR2_PACKET_MAX];
} packet_t;

static platoon_car1_t platoon_car1;
static platoon_car2_t platoon_car2;
static platoon_car3_t platoon_car3;
static packet_t air[4];
static int on[3], restart[3];
static float given[3][3];

#define HEAR(p, car, link, packet) \
    if (on[car] && !restart[car] && (packet.size > 0u)) { \
        (void)p##_receive(&p, link, packet.bytes, packet.size); \
    }
#define TELL(p, car, link, packet) packet.size = on[car] ? p##_send(&p, link, packet.bytes) : 0u;
#define STEP(p, car) \
    if (restart[car]) { \
        p##_init(&p, 0u); \
    } \
    if (on[car]) { \
        const value_t y[2] = { IN(p, y, 0u, given[car][0]), IN(p, y, 1u, given[car][1]) }; \
        const value_t u = IN(p, u, 0u, given[car][2]); \
        p##_step(&p, y, &u); \
    } \
    for (size_t k = 0u; k < 9u; k++) { \
        printf("%.9g %d ", (double)OUT(p, k), on[car] && p##_valid(&p, k)); \
    } \
    printf("%u\n", p.rejected);

int main(void)
{
    for (;;) {
        for (int car = 0; car < 3; car++) {
            float *const v = given[car];
            if (scanf("%d %d %f %f %f", &on[car], &restart[car], &v[0], &v[1], &v[2]) != 5) {
                return 0;
            }
        }
        HEAR(platoon_car2, 1, PLATOON_CAR2_TO_CAR1, air[0])
        HEAR(platoon_car1, 0, PLATOON_CAR1_TO_CAR2, air[1])
        HEAR(platoon_car3, 2, PLATOON_CAR3_TO_CAR2, air[2])
        HEAR(platoon_car2, 1, PLATOON_CAR2_TO_CAR3, air[3])
        STEP(platoon_car1, 0)
        STEP(platoon_car2, 1)
        STEP(platoon_car3, 2)
        TELL(platoon_car1, 0, PLATOON_CAR1_TO_CAR2, air[0])
        TELL(platoon_car2, 1, PLATOON_CAR2_TO_CAR1, air[1])
        TELL(platoon_car2, 1, PLATOON_CAR2_TO_CAR3, air[2])
        TELL(platoon_car3, 2, PLATOON_CAR3_TO_CAR2, air[3])
    }
}
