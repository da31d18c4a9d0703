/* Keys expire in the background, with nobody reading them. */
#include "support/instance.h"

enum { BATCH = 10000 };

static void set_keys(struct client *client, const char *prefix, int count, const char *option)
{
    for (int first = 0; first < count; first += BATCH) {
        int end = MIN(first + BATCH, count);
        for (int i = first; i < end; i++)
            client_queue(client, "SET %s:%d %0100d %s", prefix, i, i, option);
        for (int i = first; i < end; i++)
            EXPECT_NEXT(client, "+OK");
    }
}

TEST_WITH_SERVER(expiry, only_keys_that_are_due_go, "")
{
    for (int database = 0; database < 16; database += 5) {
        EXPECT(client, "+OK", "SELECT %d", database);
        set_keys(client, "lasting", 500, "");
        set_keys(client, "later", 500, "EX 3600");
        set_keys(client, "hurried", 500, "EX 3600");
        set_keys(client, "hurried", 500, "PX 30");
        set_keys(client, "due", 500, "PX 10");
    }
    WAIT_UNTIL(client_info_number(client, "expired_keys") == 4000);
    for (int database = 0; database < 16; database += 5) {
        EXPECT(client, "+OK", "SELECT %d", database);
        EXPECT(client, ":1000", "DBSIZE");
        cr_assert_eq(client_call(client, "KEYS la*")->count, 1000);
    }
}

TEST_WITH_SERVER(expiry, a_million_unread_keys_give_their_memory_back, "")
{
    /* A sanitizer is far slower, and holds on to freed memory. */
    bool is_tuned = response_matches(client_call(client, "INFO memory"), "contains \"jemalloc\"");
    int count = is_tuned ? 1000000 : 50000;
    int64_t idle_bytes = client_info_number(client, "used_memory");
    int64_t idle_kb = process_status_number(server->process, "VmRSS");

    set_keys(client, "key", count, "PX 1500");
    /* Watched from outside, because any command would wake a server that had overslept. The keys
     * take over 120 MB, and the allocator's caches keep some. */
    if (is_tuned)
        WAIT_UNTIL(process_status_number(server->process, "VmRSS") - idle_kb < (int64_t)64 * 1024);
    EXPECT_SOON(client, ":0", "DBSIZE");
    cr_assert_eq(client_info_number(client, "expired_keys"), count);
    WAIT_UNTIL(client_info_number(client, "used_memory") - idle_bytes < (int64_t)4 * 1024 * 1024);
}
