/* Serves one observer node to `duio hil`. Nothing else may use Serial. */
#include <Arduino.h>
#include <duio_server.h>

void setup()
{
    duio_server_start();
}

void loop()
{
    duio_server_poll();
}
