#include "differential/compare.h"

#include "differential/latitude.h"
#include "differential/play.h"
#include "support/transcript.h"

enum { SHOWN_BYTES = 1000, SHOWN_BEFORE_BYTES = 150 };

struct comparison comparison_begin(struct instance *reference, struct instance *subject)
{
    struct client *client = instance_connect(reference);
    int version = transcript_parse_version(client_info_field(client, "redis_version"));
    client_close(client);
    return (struct comparison){reference, subject, {version}, .began_ms = clock_wall_ms()};
}

/* Long replies are shown from shortly before their first difference. */
static void report(struct comparison *comparison, const struct outcome *outcome)
{
    struct buffer expected = {0}, actual = {0};
    response_format(outcome->reference, &expected);
    response_format(outcome->subject, &actual);
    size_t same = 0;
    while (same < MIN(expected.size, actual.size) && expected.data[same] == actual.data[same])
        same++;
    size_t start = same - MIN(same, SHOWN_BEFORE_BYTES);
    const char *cut = start > 0 ? "... " : "";
    buffer_printf(&comparison->report, "> %.*s\nexpected %s%.*s\nbut got  %s%.*s\n", SHOWN_BYTES,
                  outcome->command, cut, SHOWN_BYTES, buffer_text(&expected) + start, cut,
                  SHOWN_BYTES, buffer_text(&actual) + start);
    buffer_free(&expected);
    buffer_free(&actual);
}

static bool judge(struct comparison *comparison, struct outcome *outcome)
{
    const struct latitude *latitude = latitude_of(outcome->command);
    bool is_exact = comparison->has_same_deadlines &&
                    command_is_among(outcome->command, "pexpiretime hpexpiretime");
    if (latitude && latitude->excuse && !is_exact)
        latitude->excuse(outcome);
    comparison->has_parted = differences_excuse(comparison->allowance, outcome);
    if (!outcome_agrees(outcome))
        report(comparison, outcome);
    return outcome_agrees(outcome);
}

/* Returns all that has come, as one array in which channels and keys alternate. */
static struct response take_events(struct client *listener)
{
    struct response events = {RESPONSE_ARRAY};
    client_queue(listener, "PING");
    for (bool is_event = true; is_event;) {
        struct response message = client_take(listener);
        is_event = response_matches(&message, "[\"pmessage\" ? ? ?]");
        if (is_event) {
            outcome_remove(&message, 0, 2);
            outcome_move_elements(&message, &events);
        }
        response_free(&message);
    }
    return events;
}

static struct answer *play_to(struct instance *server, const struct sequence *sequence,
                              struct allowance allowance, struct response *events)
{
    struct client *client = instance_connect(server), *listener = instance_connect(server);
    EXPECT(listener, "[\"psubscribe\" ? :1]", "PSUBSCRIBE __keyevent@*");
    struct answer *answers = play(client, sequence, allowance);
    *events = take_events(listener);
    client_close(listener);
    client_close(client);
    return answers;
}

bool compare_replies(struct comparison *comparison, const struct sequence *sequence)
{
    struct response expected_events, actual_events;
    struct answer *expected =
        play_to(comparison->reference, sequence, comparison->allowance, &expected_events);
    struct answer *actual =
        play_to(comparison->subject, sequence, comparison->allowance, &actual_events);
    int64_t elapsed_ms = clock_wall_ms() - comparison->began_ms;
    buffer_free(&comparison->report);
    comparison->has_parted = false;
    size_t i = 0;
    for (; i < sequence->commands.count && !comparison->has_parted; i++) {
        struct outcome outcome = {sequence->commands.items[i], &expected[i].reply, &actual[i].reply,
                                  &actual[i].witness, elapsed_ms};
        if (comparison->observe && outcome.reference->type != RESPONSE_CLOSED)
            comparison->observe(comparison->context, outcome.command, outcome.reference);
        if (!judge(comparison, &outcome))
            break;
    }
    comparison->agreed_count = i;
    if (comparison->report.size == 0 && !comparison->has_parted)
        judge(comparison,
              &(struct outcome){"(the keyspace events)", &expected_events, &actual_events});
    response_free(&expected_events);
    response_free(&actual_events);
    play_free(actual, sequence);
    play_free(expected, sequence);
    return comparison->report.size == 0;
}
