/* What the settings allow each type's compact forms. */
#pragma once

#include "skerry/base/settings.h"
#include "skerry/types/hash.h"
#include "skerry/types/set.h"
#include "skerry/types/zset.h"

static inline struct hash_limits hash_limits_for(const struct settings *settings)
{
    return (struct hash_limits){
        .packed_count = (size_t)settings->hash_max_listpack_entries,
        .packed_text_bytes = (size_t)settings->hash_max_listpack_value,
    };
}

static inline struct set_limits set_limits_for(const struct settings *settings)
{
    return (struct set_limits){
        .integer_count = (size_t)settings->set_max_intset_entries,
        .packed_count = (size_t)settings->set_max_listpack_entries,
        .packed_member_bytes = (size_t)settings->set_max_listpack_value,
    };
}

static inline struct zset_limits zset_limits_for(const struct settings *settings)
{
    return (struct zset_limits){(size_t)settings->zset_max_listpack_entries,
                                (size_t)settings->zset_max_listpack_value};
}
