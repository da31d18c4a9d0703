#include "skerry/base/vector.h"

enum { SMALLEST_CAPACITY = 4 };

void *vector_grow(void *items, size_t *capacity, size_t needed, size_t item_size)
{
    size_t old_size = *capacity * item_size;
    *capacity = MAX(MAX(needed, *capacity * 2), SMALLEST_CAPACITY);
    return memory_resize(items, old_size, *capacity * item_size);
}
