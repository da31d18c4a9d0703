/* Config files, ACL files and ACL rules. What is accepted must mean the same once the server has
 * written it out and read it back. */
#include "acl/internal.h"
#include "harness.h"
#include "host.h"
#include "server/config_load.h"
#include "server/config_rewrite.h"
#include "world.h"

enum { CONFIG_FILE, ACL_FILE, ACL_RULES, PARSER_BITS = 3, ALL_CHANNELS = 1 << 2 };

static struct engine *engine; /* only for its table of commands */

/* ---- Users ---- */

static void check_same_terms(const term_list *actual, const term_list *expected)
{
    REQUIRE(actual->count == expected->count, "A selector has another number of terms");
    for (size_t i = 0; i < actual->count; i++) {
        bool is_found = false;
        for (size_t j = 0; j < expected->count; j++)
            is_found |=
                actual->items[i].tag == expected->items[j].tag &&
                bytes_equal(blob_bytes(actual->items[i].text), blob_bytes(expected->items[j].text));
        REQUIRE(is_found, "A selector has another term");
    }
}

static void check_same_user(const struct user *actual, const struct user *expected)
{
    struct buffer got = {0}, wanted = {0};
    user_describe(actual, &got);
    user_describe(expected, &wanted);
    REQUIRE_BYTES(buffer_bytes(&got), buffer_bytes(&wanted));
    REQUIRE(actual->selectors.count == expected->selectors.count, "Other selectors: %s",
            buffer_text(&got));
    for (size_t i = 0; i < actual->selectors.count; i++) {
        const struct selector *one = &actual->selectors.items[i];
        const struct selector *other = &expected->selectors.items[i];
        REQUIRE(memcmp(one->commands, other->commands, sizeof one->commands) == 0,
                "Other commands are allowed: %s", buffer_text(&got));
        check_same_terms(&one->first_arguments, &other->first_arguments);
        check_same_terms(&one->keys, &other->keys);
        check_same_terms(&one->channels, &other->channels);
    }
    buffer_free(&got);
    buffer_free(&wanted);
}

static void check_same_users(const struct settings *settings, const struct acl *expected)
{
    struct buffer error = {0};
    struct acl *acl = acl_create(settings);
    REQUIRE(acl_start(acl, engine, &error), "Saved users are refused: %s", buffer_text(&error));
    REQUIRE(acl->users.count == expected->users.count, "Another number of users");
    for (size_t i = 0; i < acl->users.count; i++)
        check_same_user(acl->users.items[i], expected->users.items[i]);
    acl_destroy(acl);
}

/* As ACL SAVE writes them, and as CONFIG REWRITE does. */
static void check_saved_users(struct acl *acl)
{
    struct config config = {.settings.acl_grants_all_channels = random_below(2) > 0};
    struct buffer error = {0}, lines = {0};
    setting_text_replace(&config.settings.acl_file, BYTES("users.acl"));
    INVARIANT(acl_save(acl, "users.acl", &error));
    check_same_users(&config.settings, acl);

    setting_text_replace(&config.settings.acl_file, BYTES(""));
    acl_write_declarations(acl, &lines);
    world.file.size = 0;
    buffer_append(&world.file, buffer_bytes(&lines));
    REQUIRE(config_load_file(&config, "redis.conf", &error), "%s", buffer_text(&error));
    check_same_users(&config.settings, acl);
    setting_text_replace(&config.settings.user_declarations, BYTES(""));
    buffer_free(&lines);
}

/* As ACL SETUSER does, with the first word as the name. */
static bool set_user(struct acl *acl, struct bytes text)
{
    struct line line = line_split(text);
    const argument_list words = line.words;
    bool is_valid = words.count > 0 && !user_check_name(words.items[0]);
    if (is_valid) {
        struct user *user = user_create(words.items[0], acl_dialect(acl));
        struct rule_error error = {0};
        is_valid = user_apply(user, acl_dialect(acl), words.items + 1, words.count - 1, &error);
        if (is_valid)
            acl_put_user(acl, user_copy(user));
        user_release(user);
        buffer_free(&error.rule);
    }
    line_free(&line);
    return is_valid;
}

static void read_users(unsigned mode, struct bytes input, struct buffer *error)
{
    struct settings settings = {.acl_grants_all_channels = (mode & ALL_CHANNELS) != 0};
    bool is_file = (mode & PARSER_BITS) == ACL_FILE;
    setting_text_replace(&settings.acl_file, is_file ? BYTES("users.acl") : BYTES(""));
    struct acl *acl = acl_create(&settings);
    if (acl_start(acl, engine, error) && (is_file || set_user(acl, input)))
        check_saved_users(acl);
    acl_destroy(acl);
    setting_text_replace(&settings.acl_file, BYTES(""));
}

/* ---- Config files ---- */

static void check_same_values(const struct config *actual, const struct config *expected)
{
    struct buffer got = {0}, wanted = {0};
    struct setting_cursor cursor = {0};
    for (const struct setting *setting; (setting = setting_next(&cursor));) {
        got.size = wanted.size = 0;
        config_format(actual, setting, &got);
        config_format(expected, setting, &wanted);
        REQUIRE(
            (setting->flags & DECLARES) || bytes_equal(buffer_bytes(&got), buffer_bytes(&wanted)),
            "%s was '%s' and is now '%s'", setting->name, buffer_text(&wanted), buffer_text(&got));
    }
    buffer_free(&got);
    buffer_free(&wanted);
}

/* Onto an empty file, so that every value which is not the default gets a line. */
static void check_rewritten(struct server *server)
{
    struct buffer error = {0};
    world.file.size = 0;
    /* No command changes it, so its lines are never written. */
    setting_text_replace(&server->config.renamed_commands, BYTES(""));
    REQUIRE(config_rewrite(server, &error), "%s", buffer_text(&error));
    struct config again;
    config_init(&again);
    REQUIRE(config_load_file(&again, "redis.conf", &error), "%s in\n%s", buffer_text(&error),
            buffer_text(&world.file));
    check_same_values(&again, &server->config);
    config_free(&again);
}

static void read_config(struct buffer *error)
{
    /* Most inputs are refused, and for those the defaults need not be set. */
    struct server server = {0};
    bool is_valid = config_load_file(&server.config, "redis.conf", error);
    config_free(&server.config);
    if (!is_valid)
        return;
    config_init(&server.config);
    REQUIRE(config_load_file(&server.config, "redis.conf", error), "%s", buffer_text(error));
    server.acl = acl_create(&server.config.settings);
    world.file.size = 0;
    if (acl_start(server.acl, engine, error))
        check_rewritten(&server);
    acl_destroy(server.acl);
    config_free(&server.config);
    buffer_free(&server.config_path);
}

static void run(unsigned mode, struct bytes input)
{
    struct buffer error = {0};
    random_seed(mode);
    buffer_append(&world.file, input);
    if ((mode & PARSER_BITS) == CONFIG_FILE)
        read_config(&error);
    else
        read_users(mode, input, &error);
    buffer_free(&error);
    buffer_free(&world.file);
}

static void add_seeds(void)
{
    static const char *const rules[] = {
        "on nopass allkeys allchannels allcommands -@dangerous +config|get -debug +@read -get",
        "off >secret >other <other skip-sanitize-payload %R~a* %W~b %RW~c ~d &news.* +select|0",
        "resetpass reset #5e884898da28047151d0e56f8dc6292773603d0d6aabbdd62a11ef721d1542d8",
        "(~a +get) (resetkeys resetchannels nocommands +cluster|info) clearselectors (&*)",
    };
    struct buffer text = {0};
    for (size_t i = 0; i < COUNT_OF(rules); i++, text.size = 0) {
        buffer_printf(&text, "user ann %s # a comment\nuser default on\n", rules[i]);
        seed_add(CONFIG_FILE, buffer_bytes(&text));
        seed_add(ACL_FILE, buffer_bytes(&text));
        text.size = 0;
        buffer_printf(&text, "ann %s \"(+set ~\\x41)\"", rules[i]);
        seed_add(ACL_RULES, buffer_bytes(&text));
    }
    struct setting_cursor cursor = {0};
    for (const struct setting *setting; (setting = setting_next(&cursor)); text.size = 0) {
        buffer_printf(&text, "%s \"%s\"\n", setting->name, setting->default_text);
        seed_add(CONFIG_FILE, buffer_bytes(&text));
    }
    buffer_free(&text);
    seed_add(CONFIG_FILE, BYTES("save 1 2\r\nsave 3 4\rrename-command GET ''\ninclude *.conf\n"));
    seed_add(CONFIG_FILE, BYTES("\xff\xfep\0o\0r\0t\0 \0001\0\n\0#\0\x3d\xd8\0\xde"));
    seed_add(CONFIG_FILE, BYTES("\0\0\xfe\xff\0\0\0#\0\1\xf6\0"));
    seed_add_file(CONFIG_FILE, SKERRY_SOURCE_ROOT "/redis.conf");
}

static void prepare(void)
{
    static struct settings settings = {.threads = 1, .databases = 1};
    engine = engine_create(&settings, server_create_commands(NULL), (struct engine_host){0});
}

const struct target settings_target = {"settings", run, add_seeds, prepare};
