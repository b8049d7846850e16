/* The drivers behind the guide's board.h: car2 stands at 120 m, and hears a recording on stdin. */
#include <stdio.h>
#include <stdlib.h>

#include "board.h"

static uint32_t now = 4000000000u;
static unsigned sent;
static float last_gap;

uint32_t board_micros(void)
{
    return now;
}

bool board_odometry(float *position, float *speed)
{
    *position = 120.0f;
    *speed = 0.0f;
    return true;
}

float board_last_command(void)
{
    return 0.0f;
}

bool board_can_write(uint32_t id, bool extended, bool fd, const uint8_t *data, uint8_t size)
{
    (void)data;
    sent += id == 0x101u && !extended && fd && size == 64u;
    return true;
}

void board_follow(float gap)
{
    last_gap = gap;
}

void board_fault(uint8_t code)
{
    exit(code);
}

/* One frame of car1 arrives in each period. The program ends with the recording. */
void board_wait_period(void)
{
    uint8_t data[64];
    if (fread(data, sizeof data, 1, stdin) != 1) {
        printf("%u %f\n", sent, (double)last_gap);
        exit(0);
    }
    now += 3000u;
    observer_can_interrupt(0x100u, false, data, sizeof data);
    now += 7000u;
}

int main(int count, char **arguments)
{
    (void)arguments;
    if (observer_start() && count > 1) {
        observer_task();
    }
    for (;;) {
        board_wait_period();
        observer_poll();
    }
}
