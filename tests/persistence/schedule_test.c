/* When a server saves and rewrites without being told to. */
#include "persistence/site.h"

static void expect_after_start(struct site *site, const char *flags, const char *value)
{
    site_start(site, "%s", flags);
    EXPECT(site->client, value, "GET key");
}

Test(schedule, a_save_rule_needs_both_its_time_and_its_changes)
{
    struct site site = {0};
    site_start(&site, "--save '3600 1 1 3'");
    EXPECT(site.client, ":1", "INCR key");
    EXPECT(site.client, ":2", "INCR key");
    WAIT_UNTIL(client_info_number(site.client, "uptime_in_seconds") >= 2);
    cr_assert_eq(client_info_number(site.client, "rdb_saves"), 0);
    EXPECT(site.client, ":3", "INCR key");
    WAIT_UNTIL(client_info_number(site.client, "rdb_changes_since_last_save") == 0);
    site_kill(&site);
    expect_after_start(&site, "", "\"3\"");
    site_stop(&site);
}

Test(schedule, stopping_saves_by_the_rules_or_as_told)
{
    static const struct {
        const char *flags, *command;
        bool saves;
    } cases[] = {
        {"--save '3600 1'", NULL, true},
        {"--save '3600 1'", "SHUTDOWN", true},
        {"--save '3600 1'", "SHUTDOWN NOSAVE", false},
        {"", NULL, false},
        {"", "SHUTDOWN SAVE", true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct site site = {0};
        site_start(&site, "%s", cases[i].flags);
        EXPECT(site.client, ":1", "INCR key");
        if (cases[i].command) {
            EXPECT(site.client, "closed", "%s", cases[i].command);
            process_wait(site.server->process);
        }
        site_stop(&site);
        expect_after_start(&site, "", cases[i].saves ? "\"1\"" : "nil");
        site_stop(&site);
    }
}

Test(schedule, an_aof_that_has_grown_is_rewritten)
{
    struct site site = {0};
    site_start(&site, "--appendonly yes --auto-aof-rewrite-min-size 50kb");
    EXPECT(site.client, "+OK", "SET key %040000d", 1);
    site_await_tasks(&site);
    cr_assert_eq(client_info_number(site.client, "aof_rewrites"), 0);
    EXPECT(site.client, "+OK", "SET key %040000d", 2);
    WAIT_UNTIL(!site_has_file(&site, FIRST_INCREMENT));
    site_await_tasks(&site);
    cr_assert_lt(client_info_number(site.client, "aof_current_size"), 50000);

    EXPECT(site.client, "+OK", "CONFIG SET auto-aof-rewrite-percentage 0");
    EXPECT(site.client, "+OK", "SET key %090000d", 3);
    site_await_tasks(&site);
    cr_assert_eq(client_info_number(site.client, "aof_rewrites"), 1);
    site_kill(&site);
    expect_after_start(&site, "--appendonly yes", "matches \"*03\"");
    site_stop(&site);
}

Test(schedule, the_aof_is_switched_on_and_off_under_writes)
{
    struct site site = {0};
    site_start(&site, "--threads 4");
    for (int i = 1; i <= 41; i++) {
        EXPECT(site.client, "+OK", "CONFIG SET appendonly %s", i % 2 ? "yes" : "no");
        EXPECT(site.client, ":1..", "INCR key");
        if (i % 5 == 0)
            site_await_tasks(&site);
    }
    EXPECT(site.client, "[:1 :0]", "WAITAOF 1 0 0");
    site_kill(&site);

    expect_after_start(&site, "--appendonly yes", "\"41\"");
    EXPECT(site.client, "+OK", "CONFIG SET appendonly no");
    EXPECT(site.client, ":42", "INCR key");
    EXPECT(site.client, "+OK", "CONFIG SET appendonly yes");
    site_stop(&site);
    expect_after_start(&site, "--appendonly yes", "\"42\"");
    site_stop(&site);
}
