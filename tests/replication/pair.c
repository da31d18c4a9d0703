#include "replication/pair.h"

#include <stdlib.h>

#include "differential/play.h"

enum { SEQUENCE_LENGTH = 500, REDIS_VERSION = 700 };

struct instance *node_start(int threads, const char *flags)
{
    if (threads == 0)
        return instance_start_redis(
            SEQUENCE_SERVER_FLAGS " --repl-diskless-sync-delay 0 --hz 100 %s", flags);
    return instance_start(SEQUENCE_SERVER_FLAGS " --threads %d %s", threads, flags);
}

/* Sentinel closes every connection of a server that it reconfigures, so this may take a few. */
static const char *read_info(struct instance *node, struct buffer *text)
{
    for (text->size = 0; text->size == 0;) {
        struct client *client = instance_connect(node);
        const struct response *info = client_call(client, "INFO");
        REQUIRE(info->type == RESPONSE_BULK || info->type == RESPONSE_CLOSED, "INFO failed");
        buffer_append(text, info->text);
        client_close(client);
    }
    return buffer_text(text);
}

int64_t node_number(struct instance *node, const char *info_field)
{
    struct buffer text = {0}, start = {0};
    buffer_printf(&start, "\n%s:", info_field);
    const char *line = strstr(read_info(node, &text), buffer_text(&start));
    REQUIRE(line, "INFO has no %s", info_field);
    int64_t number = strtoll(line + start.size, NULL, 10);
    buffer_free(&text);
    buffer_free(&start);
    return number;
}

void node_await(struct instance *node, const char *part)
{
    struct buffer text = {0};
    for (struct wait wait = wait_begin(); !strstr(read_info(node, &text), part);)
        REQUIRE(wait_some_more(&wait), "INFO never had %s. The log:\n%s", part,
                process_output(node->process));
    buffer_free(&text);
}

void node_follow(struct instance *replica, int port)
{
    NODE_EXPECT(replica, "+OK", "REPLICAOF 127.0.0.1 %d", port);
    node_await(replica, "master_link_status:up");
}

void node_catch_up(struct instance *primary, struct instance *replica)
{
    int64_t offset = node_number(primary, "master_repl_offset");
    node_await(replica, "master_link_status:up");
    WAIT_UNTIL(node_number(replica, "slave_repl_offset") >= offset);
}

void node_churn(struct instance *node, uint64_t seed)
{
    /* Settings are not replicated, and this one changes the bytes of a value. */
    struct sequence drawn = sequence_generate(seed, SEQUENCE_LENGTH, REDIS_VERSION), sequence = {0};
    for (size_t i = 0; i < drawn.commands.count; i++)
        if (!strstr(drawn.commands.items[i], "hll-sparse-max-bytes"))
            sequence_add(&sequence, drawn.commands.items[i]);
    sequence_free(&drawn);
    struct client *client = instance_connect(node);
    play_free(play(client, &sequence, (struct allowance){REDIS_VERSION}), &sequence);
    sequence_free(&sequence);
    client_close(client);

    struct client *consumer = instance_connect(node);
    client = instance_connect(node);
    client_send(consumer, "BLMOVE churn:queue churn:done LEFT RIGHT 0");
    EXPECT_SOON(client, "contains \"blocked_clients:1\"", "INFO clients");
    EXPECT(client, "?",
           "EVAL \"redis.call('sadd', 'churn:set', 1, 2, 3) redis.call('set', 'churn:brief', 1, "
           "'px', 1) "
           "return redis.call('rpush', 'churn:queue', redis.call('spop', 'churn:set'), "
           "redis.call('time')[2])\" 0");
    EXPECT_NEXT(consumer, "matches \"[123]\"");
    EXPECT_SOON(client, ":0", "EXISTS churn:brief");
    EXPECT(client, ":1", "DEL churn:queue");
    client_close(consumer);
    client_close(client);
}

void nodes_require_equal(struct instance *reference, struct instance *subject)
{
    struct comparison comparison = comparison_begin(reference, subject);
    comparison.has_same_deadlines = true;
    comparison.began_ms -= PATIENCE_MS; /* a consumer's times are each server's own */
    REQUIRE(compare_contents(&comparison), "%s", buffer_text(&comparison.report));
}
