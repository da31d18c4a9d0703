/* What must hold whenever the load rests. */
#include "soak/soak.h"
#include "support/scratch.h"

void checks_note_descriptors(struct node *node, size_t client_count)
{
    client_await_tasks(node->client);
    WAIT_UNTIL(client_info_number(node->client, "connected_clients") == (int64_t)client_count);
    node->idle_descriptors = process_count_descriptors(node->server->process);
}

void checks_require_no_more_descriptors(const struct node *node)
{
    /* Connections are accepted in order, so after this one no visitor is still to come. */
    NODE_EXPECT(node->server, "+PONG", "PING");
    size_t count;
    for (struct wait wait = wait_begin();
         (count = process_count_descriptors(node->server->process)) > node->idle_descriptors;)
        REQUIRE(wait_some_more(&wait), "The %s has %zu descriptors, and began with %zu:\n%s",
                node->name, count, node->idle_descriptors,
                client_call(node->client, "CLIENT LIST")->text.data);
}

/* They may differ for a moment, until the last brief keys have expired on both. */
static void require_same_digest(const struct node *primary, struct client *copy, const char *name)
{
    for (struct wait wait = wait_begin();;) {
        const struct response *expected = client_call(primary->client, "DEBUG DIGEST");
        REQUIRE_RESPONSE(expected, "matches \"*[1-9a-f]*\"");
        REQUIRE(expected->type == RESPONSE_STATUS, "DEBUG DIGEST gave %s", expected->text.data);
        if (bytes_equal(client_call(copy, "DEBUG DIGEST")->text, expected->text))
            return;
        REQUIRE(wait_some_more(&wait), "The data of %s differs from the primary's", name);
    }
}

/* Takes a backup in the way that docs/persistence.md gives. */
static void require_same_from_aof(const struct node *primary, const struct node *node,
                                  const char *name)
{
    const char *folder = scratch_folder();
    EXPECT(node->client, "+OK", "CONFIG SET auto-aof-rewrite-percentage 0");
    client_await_tasks(node->client);
    struct process *copying = PROCESS_RUN("cp -r \"%s/appendonlydir\" \"%s\"",
                                          node->server->options.process.folder, folder);
    REQUIRE(copying->status == 0, "%s", process_output(copying));
    EXPECT(node->client, "+OK", "CONFIG SET auto-aof-rewrite-percentage 100");

    struct instance *restarted =
        instance_start_with((struct instance_options){.process.folder = folder},
                            "--threads 2 --appendonly yes --enable-debug-command yes");
    struct client *client = instance_connect(restarted);
    require_same_digest(primary, client, name);
    EXPECT(client, ":1", "FCALL_RO audit 0");
    client_close(client);
    instance_stop(restarted);
    PROCESS_RUN("rm -r \"%s\"", folder);
}

void checks_require_equal_copies(const struct node nodes[SIDE_COUNT])
{
    /* Or a key could be evicted after a copy was taken. */
    const struct node *primary = &nodes[PRIMARY];
    EXPECT(primary->client, "+OK", "CONFIG SET maxmemory 0");
    node_catch_up(primary->server, nodes[REPLICA].server);
    require_same_digest(primary, nodes[REPLICA].client, "the replica");
    require_same_from_aof(primary, primary, "the primary's AOF");
    require_same_from_aof(primary, &nodes[REPLICA], "the replica's AOF");
    EXPECT(primary->client, "+OK", "CONFIG SET maxmemory " MAX_MEMORY);
}

void checks_measure_empty(const struct node nodes[SIDE_COUNT], int64_t used_bytes[SIDE_COUNT])
{
    EXPECT(nodes[PRIMARY].client, "+OK", "FLUSHALL SYNC");
    node_catch_up(nodes[PRIMARY].server, nodes[REPLICA].server);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        struct client *client = nodes[side].client;
        EXPECT(client, "+OK", "SCRIPT FLUSH SYNC");
        EXPECT(client, "+OK", "SLOWLOG RESET");
        client_await_tasks(client);
        WAIT_UNTIL(client_info_number(client, "lazyfree_pending_objects") == 0);
        used_bytes[side] = client_info_number(client, "used_memory");
    }
}

void checks_require_clean_stop(struct node *node)
{
    struct process *process = node->server->process;
    client_close(node->client);
    instance_stop(node->server);
    const char *failure = strstr(process_output(process), "fail");
    REQUIRE(!failure, "The %s logged a failure:\n%s", node->name, process_output(process));
}
