/* An intrusive doubly linked list. A zeroed chain is empty, and a chain may be moved. */
#pragma once

#include <stdbool.h>

#include "skerry/base/compiler.h"

struct link {
    struct link *previous, *next;
};

struct chain {
    struct link *first, *last;
};

static inline bool chain_is_empty(const struct chain *chain)
{
    return !chain->first;
}

static inline void chain_append(struct chain *chain, struct link *link)
{
    *link = (struct link){.previous = chain->last};
    *(chain->last ? &chain->last->next : &chain->first) = link;
    chain->last = link;
}

static inline void chain_remove(struct chain *chain, struct link *link)
{
    *(link->previous ? &link->previous->next : &chain->first) = link->next;
    *(link->next ? &link->next->previous : &chain->last) = link->previous;
}

/* Removes and returns the first link, or NULL. */
static inline struct link *chain_shift(struct chain *chain)
{
    struct link *link = chain->first;
    if (link) {
        chain->first = link->next;
        *(link->next ? &link->next->previous : &chain->last) = NULL;
    }
    return link;
}

/* The body may remove the current link, and no other. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `name` is declared here. */
#define CHAIN_FOR_EACH(name, chain)                               \
    for (struct link *name = (chain)->first, *name##_next = NULL; \
         (name) && (name##_next = (name)->next, true); (name) = name##_next)
/* NOLINTEND(bugprone-macro-parentheses) */
