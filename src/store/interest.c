#include "skerry/store/interest.h"

static struct bytes name_of_item(const void *interest)
{
    return interest_name(interest);
}

void interests_init(struct table *interests)
{
    table_init(interests, name_of_item);
}

struct interest *interest_ensure(const struct key *key)
{
    struct interest *interest = interest_find(key);
    if (interest)
        return interest;
    interest = memory_alloc(sizeof *interest + key->name.size);
    *interest = (struct interest){
        .database = key->database, .hash = key->hash, .name_size = key->name.size};
    memcpy(interest->name, key->name.data, key->name.size);
    table_insert(&key->database->interests, key->hash, interest);
    return interest;
}

void interest_release(struct interest *interest)
{
    if (interest->is_ready || !chain_is_empty(&interest->watches) ||
        !chain_is_empty(&interest->waits))
        return;
    table_remove(&interest->database->interests, interest->hash, interest);
    memory_free(interest, sizeof *interest + interest->name_size);
}
