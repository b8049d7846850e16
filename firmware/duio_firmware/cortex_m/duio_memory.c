/* A compiler may call these for any copy or initialiser, even in an image with no C library. */
#include <stddef.h>
#include <stdint.h>

void *memcpy(void *restrict to, const void *restrict from, size_t size);
void *memset(void *to, int value, size_t size);

void *memcpy(void *restrict to, const void *restrict from, size_t size)
{
    uint8_t *const out = to;
    const uint8_t *const in = from;
    for (size_t i = 0U; i < size; i++) {
        out[i] = in[i];
    }
    return to;
}

void *memset(void *to, int value, size_t size)
{
    uint8_t *const out = to;
    for (size_t i = 0U; i < size; i++) {
        out[i] = (uint8_t)value;
    }
    return to;
}
