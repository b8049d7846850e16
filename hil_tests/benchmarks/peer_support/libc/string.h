/* What the headers of CMSIS-DSP name from a C library. The benchmark links without one. */
#include <stddef.h>

void *memcpy(void *restrict to, const void *restrict from, size_t size);
void *memset(void *to, int value, size_t size);
