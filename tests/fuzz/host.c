#include "host.h"

#include "commands/sample.h"
#include "engine/internal.h"
#include "harness.h"
#include "script/internal.h"
#include "skerry/base/monitor.h"
#include "skerry/commands/families.h"
#include "support/rdb.h"
#include "world.h"

enum {
    MOST_ROUNDS = 100 * 1000,
    MOST_REPEATS = 300,
    ALWAYS_REFUSED_REPEATS = 100 * 1000 * 1000,
    SMALL_FORM_ELEMENTS = 3,
    SMALL_FORM_BYTES = 32,
};

void __wrap_monitor_wait(struct monitor *monitor, int64_t steady_us);
bool __wrap_sample_begin(struct sample *sample, size_t size);
bool __real_sample_begin(struct sample *sample, size_t size);
void *__wrap_memory_alloc_lines(size_t size);
void *__real_memory_alloc_lines(size_t size);
void __wrap_memory_free_lines(void *block, size_t size);
void __real_memory_free_lines(void *block, size_t size);

struct server host;

static struct config defaults;
static struct command_table *plain_commands, *all_commands;
static void (*set_config)(struct call *call);

/* ---- What a client may do ---- */

static void refuse(struct call *call)
{
    reply_error(call->reply, "ERR not while fuzzing");
}

/* Other settings reach outside the engine, or lift the limits that keep an input short. And a
 * replayed journal gives the same bytes of a HyperLogLog only under the same limit. */
static bool may_change(const struct setting *wanted)
{
    static const struct setting_topic *const topics[] = {&data_topic, &memory_topic,
                                                         &monitoring_topic};
    for (size_t i = 0; i < COUNT_OF(topics); i++)
        for (const struct setting *setting = topics[i]->settings; setting->name; setting++)
            if (setting == wanted)
                return setting->offset != FIELD(settings.hll_sparse_max_bytes) &&
                       setting->offset != FIELD(disables_huge_pages);
    return false;
}

static void set_harmless_config(struct call *call)
{
    bool is_harmless = true;
    for (size_t i = 2; i < call->arg_count; i += 2)
        is_harmless &= may_change(setting_find(call->args[i]));
    (is_harmless ? set_config : refuse)(call);
}

static struct command *row_named(struct command_table *table, const char *name)
{
    const struct command_entry *command = command_table_find_full(table, bytes_of(name));
    REQUIRE(command, "There is no command named %s", name);
    return (struct command *)&command->row;
}

static struct command_table *create_commands(void)
{
    /* These take real time, or look at the process or its network. */
    static const char *const refused[] = {
        "debug|sleep",  "debug|populate",      "config|resetstat",
        "memory|stats", "memory|malloc-stats", "memory|purge",
    };
    struct command_table *table = command_table_create();
    commands_register(table);
    command_table_add(table, &config_family, &host);
    command_table_add(table, &debug_family, &host);
    command_table_add(table, &memory_family, &host);
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        row_named(table, refused[i])->handler = refuse;
    set_config = row_named(table, "config|set")->handler;
    row_named(table, "config|set")->handler = set_harmless_config;
    return table;
}

/* No setting limits the reply to a negative count, which may rightly be 512 MB. */
bool __wrap_sample_begin(struct sample *sample, size_t size)
{
    if (sample->choice.repeats && sample->choice.count < ALWAYS_REFUSED_REPEATS)
        sample->choice.count = MIN(sample->choice.count, MOST_REPEATS);
    return __real_sample_begin(sample, size);
}

/* ---- Running the workers ---- */

void host_turn(struct worker *worker)
{
    worker_run(worker);
    for (struct session *session; (session = worker_next_notice(worker));)
        session->attend(session);
}

int64_t host_settle(void)
{
    for (int round = 0; round < MOST_ROUNDS; round++) {
        uint64_t least_sleep_ms = (uint64_t)SLEEP_FOREVER;
        for (unsigned i = 0; i < engine_shard_count(host.engine); i++) {
            struct worker *worker = engine_worker(host.engine, i);
            uint64_t sleep_ms = (uint64_t)worker_begin_sleep(worker);
            worker_end_sleep(worker);
            if (sleep_ms == 0)
                host_turn(worker);
            least_sleep_ms = MIN(least_sleep_ms, sleep_ms);
        }
        if (least_sleep_ms != 0)
            return (int64_t)least_sleep_ms;
    }
    FAIL("The workers never come to rest");
}

static bool has_work(void)
{
    bool found = false;
    for (unsigned i = 0; i < engine_shard_count(host.engine); i++) {
        found |= worker_begin_sleep(engine_worker(host.engine, i)) == 0;
        worker_end_sleep(engine_worker(host.engine, i));
    }
    return found;
}

void __wrap_monitor_wait(struct monitor *monitor, int64_t steady_us)
{
    (void)steady_us;
    REQUIRE(has_work(), "A thread waits for workers that all sleep");
    monitor_leave(monitor);
    host_settle();
    monitor_enter(monitor);
}

static int64_t read_clock(void *context)
{
    (void)context;
    return world.wall_ms;
}

/* host_settle asks every worker anyway. */
static void wake(void *context, unsigned worker_index)
{
    (void)context, (void)worker_index;
}

/* Gives the others one turn beside a busy script, and then ends it, even if it has written. */
static void pump(void *context, unsigned worker_index)
{
    (void)context, (void)worker_index;
    for (unsigned i = 0; i < engine_shard_count(host.engine); i++)
        host_turn(engine_worker(host.engine, i));
    host.scripts->watchdog.fatal_error = "ERR the script takes too long to fuzz";
}

/* ---- Starting and stopping ---- */

/* The sanitizer would map and unmap a block this large for every input, which takes longer than
 * most inputs do. There is only ever one engine. */
static struct engine engine_block;

void *__wrap_memory_alloc_lines(size_t size)
{
    return size == sizeof engine_block ? memset(&engine_block, 0, size)
                                       : __real_memory_alloc_lines(size);
}

void __wrap_memory_free_lines(void *block, size_t size)
{
    if (block != &engine_block)
        __real_memory_free_lines(block, size);
}

void host_prepare(void)
{
    config_init(&defaults);
    struct settings *settings = &defaults.settings;
    settings->databases = 3;
    settings->debug_access = ACCESS_EVERYONE;
    settings->max_bulk_bytes = 1 << 16;
    settings->script_memory_bytes = 1 << 20;
    settings->busy_threshold_ms = 2;
    plain_commands = create_commands();
    all_commands = create_commands();
    scripts_register(all_commands, NULL);
    acl_register(all_commands, NULL);
}

void host_choose_small_forms(struct settings *settings)
{
    settings->hash_max_listpack_entries = settings->zset_max_listpack_entries =
        settings->set_max_listpack_entries = settings->set_max_intset_entries =
            settings->list_max_listpack_size = settings->stream_node_max_entries =
                SMALL_FORM_ELEMENTS;
    settings->hll_sparse_max_bytes = SMALL_FORM_BYTES;
}

static void abandon(void *context)
{
    (void)context;
    FAIL("A script outlasted its server");
}

/* A table takes far longer to make than they do, so the old one is pointed at them. */
static void add_scripts_and_users(const struct settings *settings)
{
    host.scripts = scripts_create(settings, abandon, NULL);
    host.acl = acl_create(settings);
    host.commands = all_commands;
    size_t last_plain = command_table_last_number(plain_commands);
    struct command_cursor cursor = {0};
    for (const struct command_entry *command;
         (command = command_table_next(all_commands, &cursor));) {
        bool is_lua = command->family == &eval_family || command->family == &function_family;
        if (command->number > last_plain)
            ((struct command_entry *)command)->context = is_lua ? (void *)host.scripts : host.acl;
    }
}

void host_start(unsigned mode)
{
    /* The copy shares its texts with the defaults, and no command can change one. */
    host = (struct server){.config = defaults, .commands = plain_commands};
    struct settings *settings = &host.config.settings;
    settings->threads = 1 + (mode & HOST_EXTRA_SHARDS);
    if (mode & HOST_SMALL_FORMS)
        host_choose_small_forms(settings);
    if (mode & HOST_SCRIPTS)
        add_scripts_and_users(settings);
    host.engine =
        engine_create(settings, host.commands, (struct engine_host){NULL, read_clock, wake, pump});
    if (mode & HOST_SCRIPTS) {
        engine_set_library_store(host.engine, scripts_library_store(host.scripts));
        INVARIANT(acl_start(host.acl, host.engine, &(struct buffer){0}));
    }
}

void host_stop(void)
{
    host_settle();
    engine_destroy(host.engine);
    if (host.scripts) {
        scripts_destroy(host.scripts);
        acl_destroy(host.acl);
    }
}

/* ---- Files ---- */

static void hold_changes(struct call *call, void *context)
{
    (void)context;
    engine_hold_changes(call, HOLD_LOADING, true);
}

void host_begin_loading(void)
{
    job_run_and_wait(host.engine, JOB_ALL_SHARDS, hold_changes, NULL);
}

static void check_value(struct keyspace *keyspace, const struct entry *entry)
{
    struct buffer payload = {0};
    struct rdb_record record;
    rdb_payload_dump(&payload, entry, false);
    REQUIRE(rdb_payload_open(buffer_bytes(&payload), &record), "A payload has a wrong seal");
    REQUIRE(keyspace_restore(keyspace, record.body, false) == RDB_STORED,
            "The key '%.*s' would not load: %s", BYTES_PRINTF(entry_key(entry), 64),
            keyspace->error.reason);
    buffer_free(&payload);
}

void host_check_values(void)
{
    struct keyspace *keyspace = keyspace_create();
    for (unsigned i = 0; i < engine_shard_count(host.engine); i++) {
        const struct shard *shard = &host.engine->stations[i].shard;
        for (unsigned number = 0; number < shard->used_database_count; number++) {
            struct table_iterator iterator = {0};
            for (const struct entry *entry;
                 (entry = table_next(&shard->databases[number].keys, &iterator));)
                check_value(keyspace, entry);
        }
    }
    keyspace_destroy(keyspace);
}

static ssize_t read_input(struct source *source, char *into, size_t room)
{
    struct input_source *input = CONTAINER_OF(source, struct input_source, source);
    size_t size = input->comes_in_pieces ? next_piece_size(input->rest.size) : input->rest.size;
    size = MIN(size, room);
    memcpy(into, input->rest.data, size);
    input->rest = (struct bytes){input->rest.data + size, input->rest.size - size};
    return (ssize_t)size;
}

struct input_source input_source_of(struct bytes input, bool comes_in_pieces)
{
    /* Enough that the source does not take its usual megabyte, which is slow to allocate here. */
    enum { SPARE_BYTES = 64 * 1024 };
    return (struct input_source){
        {read_input, blob_create(input.size + SPARE_BYTES)}, input, comes_in_pieces};
}
