/* Random choice of some elements of a collection, which must not change meanwhile. From a table or
 * by position, the cost follows the number chosen and not the size of the collection. Every subset
 * is about equally likely, but its order is not random. */
#pragma once

#include "skerry/containers/packed.h"
#include "skerry/containers/table.h"

struct choice {
    size_t count;
    bool repeats; /* if not, a count above the collection's size chooses all of it, in order */
};

/* Takes a position, an offset or the address of an item. Returns false to end the choice early. */
typedef bool choice_visitor(void *context, uintptr_t chosen);

/* Chooses positions below `size`. */
void choice_of_positions(size_t size, struct choice choice, choice_visitor *visit, void *context);

/* Chooses the offsets of elements 0, `stride`, 2 * `stride` and so on. */
void choice_of_packed(const struct packed *packed, size_t stride, struct choice choice,
                      choice_visitor *visit, void *context);

/* Chooses items. */
void choice_of_table(const struct table *table, struct choice choice, choice_visitor *visit,
                     void *context);
