/* The port of the board "native": a program on the host, whose line is its stdin and stdout. */
#define _POSIX_C_SOURCE 200809L

#include "duio_port.h"

#include <errno.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "duio_server.h"

const char duio_port_name[] = "native";

static uint64_t step_started;

static uint64_t nanoseconds(void)
{
    struct timespec now = {0};
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return ((uint64_t)now.tv_sec * 1000000000U) + (uint64_t)now.tv_nsec;
}

/* The bytes that a read or write moved. The program ends when its line does. */
static size_t moved(ssize_t result)
{
    if ((result == 0) || ((result < 0) && (errno != EINTR))) {
        exit(EXIT_SUCCESS);
    }
    return (result < 0) ? 0U : (size_t)result;
}

void duio_port_init(void)
{
#ifdef _WIN32
    (void)_setmode(STDIN_FILENO, _O_BINARY);
    (void)_setmode(STDOUT_FILENO, _O_BINARY);
#endif
}

size_t duio_port_read(uint8_t *bytes, size_t capacity)
{
    return moved(read(STDIN_FILENO, bytes, (unsigned int)capacity));
}

void duio_port_write(const uint8_t *bytes, size_t size)
{
    size_t sent = 0U;
    while (sent < size) {
        sent += moved(write(STDOUT_FILENO, &bytes[sent], (unsigned int)(size - sent)));
    }
}

void duio_port_idle(void)
{
}

void duio_port_timer_start(void)
{
    step_started = nanoseconds();
}

uint32_t duio_port_timer_stop(void)
{
    const uint64_t elapsed = nanoseconds() - step_started;
    return (elapsed > UINT32_MAX) ? UINT32_MAX : (uint32_t)elapsed;
}

int main(void)
{
    duio_server_start();
    for (;;) {
        duio_server_poll();
    }
}
