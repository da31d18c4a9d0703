/* A growable array of any type. A zeroed vector is empty and owns nothing.
 *
 *     VECTOR(int) numbers = {0};
 *     *VECTOR_PUSH(&numbers) = 7;
 *     VECTOR_FREE(&numbers);
 */
#pragma once

#include "skerry/base/compiler.h"
#include "skerry/base/memory.h"

#define VECTOR(type)     \
    struct {             \
        type *items;     \
        size_t count;    \
        size_t capacity; \
    }

/* Returns `items` moved to a block of at least `needed` items, and updates `capacity`. */
void *vector_grow(void *items, size_t *capacity, size_t needed, size_t item_size);

#define VECTOR_ITEM_SIZE(vector) sizeof(__typeof__(*(vector)->items))

/* Makes room for `extra` more items. Pointers to items do not survive this. */
#define VECTOR_RESERVE(vector, extra)                                                              \
    (LIKELY((vector)->capacity - (vector)->count >= (extra))                                       \
         ? (void)0                                                                                 \
         : (void)((vector)->items =                                                                \
                      vector_grow((vector)->items, &(vector)->capacity, (vector)->count + (extra), \
                                  VECTOR_ITEM_SIZE(vector))))

/* Adds an uninitialized item and gives its address. */
#define VECTOR_PUSH(vector) (VECTOR_RESERVE(vector, 1), &(vector)->items[(vector)->count++])

/* Leaves the vector empty and usable. */
#define VECTOR_FREE(vector)                                                       \
    (memory_free((vector)->items, (vector)->capacity * VECTOR_ITEM_SIZE(vector)), \
     (vector)->items = NULL, (void)((vector)->count = (vector)->capacity = 0))
