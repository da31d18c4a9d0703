#include "persistence/contents.h"

#include "differential/compare.h"
#include "differential/play.h"

enum { SEQUENCE_LENGTH = 500, OLDEST_REDIS_VERSION = 700, BIG_COUNT = 600 };

void contents_run(const struct site *site, const char *commands)
{
    struct sequence sequence = {0};
    sequence_add(&sequence, commands);
    for (size_t i = 0; i < sequence.commands.count; i++)
        client_queue(site->client, "%s", sequence.commands.items[i]);
    for (size_t i = 0; i < sequence.commands.count; i++) {
        const struct response *reply = client_read(site->client);
        REQUIRE(reply->type != RESPONSE_ERROR && reply->type > RESPONSE_TIMEOUT, "%s got %s",
                sequence.commands.items[i], reply->text.data ?: "no reply");
    }
    sequence_free(&sequence);
}

void contents_churn(const struct site *site, uint64_t first_seed, unsigned seed_count)
{
    for (uint64_t seed = first_seed; seed < first_seed + seed_count; seed++) {
        struct sequence sequence = sequence_generate(seed, SEQUENCE_LENGTH, OLDEST_REDIS_VERSION);
        struct client *client = instance_connect(site->server);
        play_free(play(client, &sequence, (struct allowance){OLDEST_REDIS_VERSION}), &sequence);
        client_close(client);
        sequence_free(&sequence);
    }
}

void contents_add_every_type(const struct site *site)
{
    contents_run(site, "DEL string list set zset hash stream;"
                       "DEL bigstring biglist bigset bigzset bighash bigstream;"
                       "SET string text PXAT 4000000000000; RPUSH list a b c; SADD set 1 2 3;"
                       "ZADD zset 1.5 a 2 b; HSET hash f 1 g 2; XADD stream 1-1 f v;"
                       "XADD stream 2-1 f w; XGROUP CREATE stream group 0;"
                       "XREADGROUP GROUP group reader COUNT 1 STREAMS stream >;"
                       "SETRANGE bigstring 20000 end");
    EXPECT(site->client, "nil",
           "EVAL \"for i = 1, %d do local m = 'member number ' .. i "
           "redis.call('RPUSH', 'biglist', m) redis.call('SADD', 'bigset', m) "
           "redis.call('ZADD', 'bigzset', i, m) redis.call('HSET', 'bighash', m, i) "
           "redis.call('XADD', 'bigstream', i, 'f', m) end\" 0",
           BIG_COUNT);
}

void contents_expect_same(const struct site *reference, const struct site *subject)
{
    struct comparison comparison = comparison_begin(reference->server, subject->server);
    comparison.has_same_deadlines = true;
    comparison.began_ms = 0; /* a replay stamps a stream's consumers with its own time */
    REQUIRE(compare_contents(&comparison), "%s", buffer_text(&comparison.report));
}

struct site contents_copy(const char *folder)
{
    struct site site = {0};
    cr_assert_eq(PROCESS_RUN("cp -R \"%s/.\" \"%s\"", folder, site_folder(&site))->status, 0);
    return site;
}
