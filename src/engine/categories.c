/* The ACL categories of a row. */
#include "skerry/engine/command.h"

const struct bit_name command_category_names[] = {
    {ACL_KEYSPACE, "@keyspace"},
    {ACL_READ, "@read"},
    {ACL_WRITE, "@write"},
    {ACL_SET, "@set"},
    {ACL_SORTEDSET, "@sortedset"},
    {ACL_LIST, "@list"},
    {ACL_HASH, "@hash"},
    {ACL_STRING, "@string"},
    {ACL_BITMAP, "@bitmap"},
    {ACL_HYPERLOGLOG, "@hyperloglog"},
    {ACL_GEO, "@geo"},
    {ACL_STREAM, "@stream"},
    {ACL_PUBSUB, "@pubsub"},
    {ACL_ADMIN, "@admin"},
    {ACL_FAST, "@fast"},
    {ACL_SLOW, "@slow"},
    {ACL_BLOCKING, "@blocking"},
    {ACL_DANGEROUS, "@dangerous"},
    {ACL_CONNECTION, "@connection"},
    {ACL_TRANSACTION, "@transaction"},
    {ACL_SCRIPTING, "@scripting"},
    {0},
};

uint32_t command_find_category(struct bytes name)
{
    const struct bit_name *known = command_category_names;
    while (known->name && !bytes_is(name, known->name + 1))
        known++;
    return known->bit;
}

uint32_t command_categories(const struct command_entry *command)
{
    uint32_t flags = command->row.flags;
    /* A row that only holds subcommands is not one of its family's kind. */
    uint32_t stated =
        (command->row.handler ? command->family->categories : 0) | command->row.categories;
    /* EVAL_RO and its like say that they only read, yet @read does not grant running scripts. */
    bool is_read = (flags & READS) && !(stated & ACL_SCRIPTING);
    return stated | (is_read ? ACL_READ : 0) | (flags & WRITES ? ACL_WRITE : 0) |
           (flags & PUBSUB ? ACL_PUBSUB : 0) | (flags & ADMIN ? ACL_ADMIN | ACL_DANGEROUS : 0) |
           (flags & FAST ? ACL_FAST : ACL_SLOW) | (flags & BLOCKS ? ACL_BLOCKING : 0);
}
