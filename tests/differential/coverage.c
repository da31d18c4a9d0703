#include "differential/coverage.h"

#include <stdio.h>
#include <stdlib.h>

#include "differential/sequence.h"

static const char *const data_categories[] = {
    "keyspace", "string",    "bitmap", "hyperloglog", "list",        "set",
    "hash",     "sortedset", "geo",    "stream",      "transaction",
};

static const char exempt[] = "migrate restore-asking " /* they involve other servers */
                             "pfselftest "             /* it tests Redis itself */
                             "object|freq"; /* it is sent, but succeeds only under an LFU policy */

static int by_name(const void *name, const void *tally)
{
    return strcasecmp(name, ((const struct tally *)tally)->name);
}

static struct tally *find(const struct coverage *coverage, const char *name)
{
    if (coverage->tallies.count == 0)
        return NULL;
    return bsearch(name, coverage->tallies.items, coverage->tallies.count, sizeof(struct tally),
                   by_name);
}

struct coverage coverage_begin(struct instance *redis)
{
    struct coverage coverage = {0};
    struct client *client = instance_connect(redis);
    for (size_t i = 0; i < COUNT_OF(data_categories); i++) {
        const struct response *names =
            client_call(client, "COMMAND LIST FILTERBY ACLCAT %s", data_categories[i]);
        REQUIRE(names->count > 0, "Redis lists no commands in %s", data_categories[i]);
        for (size_t j = 0; j < names->count; j++) {
            const char *name = names->elements[j].text.data;
            if (command_is_among(name, exempt) || find(&coverage, name))
                continue;
            struct tally *tally = VECTOR_PUSH(&coverage.tallies);
            *tally = (struct tally){0};
            snprintf(tally->name, sizeof tally->name, "%s", name);
            qsort(coverage.tallies.items, coverage.tallies.count, sizeof *tally, by_name);
        }
    }
    client_close(client);
    return coverage;
}

void coverage_free(struct coverage *coverage)
{
    VECTOR_FREE(&coverage->tallies);
}

void coverage_count(void *context, const char *command, const struct response *reply)
{
    struct coverage *coverage = context;
    coverage->command_count++;
    coverage->error_count += reply->type == RESPONSE_ERROR;
    if (reply->type == RESPONSE_ERROR || reply->type == RESPONSE_NULL ||
        reply->type == RESPONSE_NIL || reply->type == RESPONSE_NIL_ARRAY ||
        bytes_is(reply->text, "queued"))
        return;

    char name[sizeof coverage->tallies.items->name];
    snprintf(name, sizeof name, "%s", command);
    char *space = strchrnul(name, ' ');
    bool has_more = *space;
    *space = '\0';
    struct tally *tally = find(coverage, name);
    if (!tally && has_more) {
        *space = '|';
        *strchrnul(name, ' ') = '\0';
        tally = find(coverage, name);
    }
    if (tally)
        tally->successes++;
}

void coverage_require_all(const struct coverage *coverage)
{
    for (size_t i = 0; i < coverage->tallies.count; i++)
        cr_expect(coverage->tallies.items[i].successes > 0, "%s never succeeded",
                  coverage->tallies.items[i].name);
}
