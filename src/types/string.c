#include "skerry/types/string.h"

static union value copy(const union value *value)
{
    return (union value){.string = blob_retain(value->string)};
}

static bool free_some(union value *value, size_t *budget)
{
    blob_release(value->string);
    *budget -= *budget > 0;
    return true;
}

static const char *encoding(const union value *value)
{
    (void)value;
    return "raw";
}

static size_t allocated_bytes(const union value *value, size_t samples)
{
    (void)samples;
    return blob_allocated_bytes(value->string);
}

const struct value_class string_class = {
    .name = "string",
    .copy = copy,
    .free_some = free_some,
    .encoding = encoding,
    .allocated_bytes = allocated_bytes,
};
