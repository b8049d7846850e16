/* The tests put the DUIO_NODE_ macros before this text. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

void duio_node_reset(void);
bool duio_node_load(const uint8_t *request, size_t size);
void duio_node_step(void);
size_t duio_node_store(uint8_t *reply);
