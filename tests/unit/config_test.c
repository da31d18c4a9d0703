#include "server/config_load.h"
#include "support/check.h"
#include "support/scratch.h"

static struct config config;
static struct buffer error, path;

static void set_up(void)
{
    config_init(&config);
}

static void tear_down(void)
{
    config_free(&config);
    buffer_free(&error);
    buffer_free(&path);
}

TestSuite(config, .init = set_up, .fini = tear_down);

/* Both give the error, which is empty on success. */

static const char *load_text(const char *text)
{
    error.size = 0;
    bool is_loaded = config_load_text(&config, bytes_of(text), "my.conf", &error);
    cr_assert_eq(is_loaded, error.size == 0);
    return buffer_text(&error);
}

static const char *load_arguments(const char *const *arguments)
{
    size_t count = 0;
    while (arguments[count])
        count++;
    error.size = 0;
    bool is_loaded = config_load_arguments(&config, arguments, count, &path, &error);
    cr_assert_eq(is_loaded, error.size == 0);
    return buffer_text(&error);
}

#define LOAD(...) load_arguments((const char *const[]){__VA_ARGS__, NULL})
#define REQUIRE_TEXT(actual, expected) REQUIRE_BYTES(bytes_of(actual), bytes_of(expected))

static void require_value(const char *name, const char *expected)
{
    struct buffer value = {0};
    config_format(&config, setting_find(bytes_of(name)), &value);
    REQUIRE_TEXT(buffer_text(&value), expected);
    buffer_free(&value);
}

Test(config, every_row_is_whole_and_reads_back_what_it_shows)
{
    struct setting_cursor cursor = {0};
    for (const struct setting *setting; (setting = setting_next(&cursor));) {
        cr_assert(setting->help && (setting->syntax || setting->type->describe), "%s",
                  setting->name);
        cr_assert_eq(setting_find(bytes_of(setting->name)), setting);
        cr_assert(!setting->alias || setting_find(bytes_of(setting->alias)) == setting);

        struct setting_cursor later = cursor;
        for (const struct setting *other; (other = setting_next(&later));)
            cr_assert_neq(other->offset, setting->offset, "%s and %s", setting->name, other->name);

        struct buffer shown = {0};
        config_format(&config, setting, &shown);
        cr_assert(config_store(&config, setting, buffer_bytes(&shown), &error), "%s",
                  setting->name);
        require_value(setting->name, buffer_text(&shown));
        buffer_free(&shown);
    }
}

Test(config, sizes_take_units_and_never_wrap)
{
    static const struct {
        const char *text;
        uint64_t size;
    } cases[] = {
        {"0", 0},
        {"07b", 7},
        {"2K", 2000},
        {"2kb", 2048},
        {"3m", 3000000},
        {"3Mb", 3 << 20},
        {"5g", 5000000000},
        {"5GB", 5ULL << 30},
        {"17179869184gb", UINT64_MAX},
        {"99999999999999999999999", UINT64_MAX},
    };
    uint64_t size;
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        cr_assert(setting_parse_size(bytes_of(cases[i].text), &size) && size == cases[i].size, "%s",
                  cases[i].text);

    static const char *const bad[] = {"", "kb", "-1", "+1", "1.5mb", "1 mb", "1tb"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        cr_assert_not(setting_parse_size(bytes_of(bad[i]), &size), "%s", bad[i]);
}

Test(config, a_file_takes_comments_quotes_and_any_letter_case)
{
    REQUIRE_TEXT(load_text("# it's a comment\n"
                           "\n"
                           "  \t# so is this\r\n"
                           "PORT\t7000\r\n"
                           "port 7001\n"
                           "logfile \"my \\x41#.log\"\n"
                           "bind 127.0.0.1   '-::1'\n"
                           "unixsocketperm 0770\n"
                           "notify-keyspace-events nAK\n"
                           "client-output-buffer-limit normal 1kb 2 3\n"
                           "client-output-buffer-limit pubsub 4 5 6\n"
                           "list-max-ziplist-size 9"),
                 "");
    require_value("port", "7001");
    require_value("logfile", "my A#.log");
    require_value("bind", "127.0.0.1 -::1");
    cr_assert_eq(config.unix_socket_permissions, 0770);
    require_value("unixsocketperm", "770");
    require_value("notify-keyspace-events", "AnK");
    require_value("client-output-buffer-limit",
                  "normal 1024 2 3 slave 268435456 67108864 60 pubsub 4 5 6");
    require_value("list-max-listpack-size", "9");
}

Test(config, an_error_names_the_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"port 1\n\nprot 2", "my.conf:3: unknown setting 'prot'; the nearest is 'port'"},
        {"port", "my.conf:1: 'port' needs a value"},
        {"port 1 2", "my.conf:1: 'port' takes one value, not 2"},
        {"logfile \"open", "my.conf:1: unbalanced quotes"},
        {"port 65536", "my.conf:1: bad value '65536' for 'port': argument must be between 0 and "
                       "65535 inclusive"},
        {"unixsocketperm 778", "my.conf:1: bad value '778' for 'unixsocketperm': argument couldn't "
                               "be parsed as an octal number"},
        {"unixsocketperm 1000", "my.conf:1: bad value '1000' for 'unixsocketperm': argument must "
                                "be between 0 and 777 inclusive"},
        {"dir \"a\\x00b\"", "my.conf:1: bad value 'a' for 'dir': argument must not contain a NUL "
                            "byte"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        REQUIRE_TEXT(load_text(cases[i][0]), cases[i][1]);
}

Test(config, flags_override_the_file)
{
    const char *file = scratch_path(scratch_folder(), "my.conf");
    file_write(file, BYTES("port 1\ndatabases 2\n"));
    REQUIRE_TEXT(LOAD(file, "--port", "3"), "");
    require_value("port", "3");
    require_value("databases", "2");
}

Test(config, flags_take_the_forms_that_redis_takes)
{
    REQUIRE_TEXT(LOAD("--bind", "127.0.0.1", "-::1", "--list-max-listpack-size", "-5", "--port 7",
                      "--logfile", "--it's \"odd\"", "--client-output-buffer-limit",
                      "normal 1 2 3"),
                 "");
    require_value("bind", "127.0.0.1 -::1");
    require_value("list-max-listpack-size", "-5");
    require_value("port", "7");
    require_value("logfile", "--it's \"odd\"");
    cr_assert_eq(config.settings.output_limits[CLIENT_NORMAL].soft_seconds, 3);
}

Test(config, a_bare_save_flag_means_none)
{
    REQUIRE_TEXT(LOAD("--save", "60", "1", "--save", "--port", "8"), "");
    require_value("save", "");
    require_value("port", "8");
    REQUIRE_TEXT(LOAD("--save", "60 1", "--save"), "");
    require_value("save", "");
}

Test(config, misplaced_arguments_are_refused)
{
    REQUIRE_TEXT(LOAD("--port"), "'port' needs a value");
    REQUIRE_TEXT(LOAD("--port", "1", "my.conf"), "'port' takes one value, not 2");
    REQUIRE_TEXT(LOAD("-p", "1"), "expected a --setting but found '-p'");
    REQUIRE_TEXT(LOAD("--", "1"), "unknown setting ''; the nearest is 'hz'");
    REQUIRE_TEXT(LOAD("/dev/zero"), "cannot read /dev/zero: File too large");
}
