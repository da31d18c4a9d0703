/* The test client and process helpers, checked against programs that are known to be right. */
#include <signal.h>

#include "support/instance.h"

Test(harness, the_client_reads_every_type_that_redis_sends)
{
    struct instance *redis = instance_start_redis("--enable-debug-command yes");
    struct client *client = instance_connect(redis);
    EXPECT(client, "nil", "GET missing");
    EXPECT(client, "nil-array", "LPOP missing 1");
    EXPECT(client, "unordered-pairs %[\"proto\" :3 ...]", "HELLO 3");
    EXPECT(client, "null", "GET missing");
    EXPECT(client, "#t", "DEBUG PROTOCOL true");
    EXPECT(client, "~[:0 :1 :2]", "DEBUG PROTOCOL set");
    EXPECT(client, "%[:0 #f :1 #t :2 #f]", "DEBUG PROTOCOL map");
    EXPECT(client, "(1234567999999999999999999999999999999", "DEBUG PROTOCOL bignum");
    EXPECT(client, "=\"This is a verbatim\\nstring\"", "DEBUG PROTOCOL verbatim");
    EXPECT(client, ",1.5", "ZINCRBY scores 1.5 member");
    EXPECT(client, ">[\"subscribe\" \"news\" :1]", "SUBSCRIBE news");
    EXPECT(client, "+OK", "QUIT");
    EXPECT_NEXT(client, "closed");
    client_close(client);
    instance_stop(redis);
}

Test(harness, a_process_gives_its_status_and_output)
{
    struct process *process = PROCESS_RUN("sh -c 'echo out; echo error >&2; exit %d'", 3);
    cr_assert_eq(process->status, 3);
    cr_assert_str_eq(process_output(process), "out\nerror\n");

    process = process_start((struct process_options){0}, "sleep 600");
    cr_assert_eq(process_stop(process, SIGKILL), 128 + SIGKILL);
}
