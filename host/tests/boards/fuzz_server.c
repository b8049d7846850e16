/* A port that feeds the server from stdin in pieces of random size. Its replies go to stdout. */
#include <stdio.h>
#include <stdlib.h>

#include "duio_port.h"
#include "duio_server.h"

const char duio_port_name[] = "a name of more bytes than the handshake has room for";

void duio_port_init(void)
{
    srand(1U);
}

size_t duio_port_read(uint8_t *bytes, size_t capacity)
{
    const size_t sizes[] = {1U, capacity, 1U + ((size_t)rand() % capacity)};
    const size_t count = fread(bytes, 1U, sizes[rand() % 3], stdin);
    if (count == 0U) {
        exit(EXIT_SUCCESS);
    }
    return count;
}

void duio_port_write(const uint8_t *bytes, size_t size)
{
    (void)fwrite(bytes, 1U, size, stdout);
}

void duio_port_idle(void)
{
}

void duio_port_timer_start(void)
{
}

uint32_t duio_port_timer_stop(void)
{
    return 0U;
}

int main(void)
{
    duio_server_start();
    for (;;) {
        duio_server_poll();
    }
}
