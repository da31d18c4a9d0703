#include "skerry/types/value.h"

#include "skerry/types/hash.h"
#include "skerry/types/list.h"
#include "skerry/types/set.h"
#include "skerry/types/stream.h"
#include "skerry/types/string.h"
#include "skerry/types/zset.h"

const struct value_class *const value_classes[TYPE_COUNT] = {
    [TYPE_STRING] = &string_class, [TYPE_LIST] = &list_class, [TYPE_SET] = &set_class,
    [TYPE_ZSET] = &zset_class,     [TYPE_HASH] = &hash_class, [TYPE_STREAM] = &stream_class,
};

void value_free(enum value_type type, union value *value)
{
    size_t budget = SIZE_MAX;
    value_classes[type]->free_some(value, &budget);
}
