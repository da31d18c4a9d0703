/* Scenarios with a promise of their own, which holds or fails whatever the replay says. */

#include <inttypes.h>
#include <stdlib.h>

#include "simulator.h"

enum { KEY_COUNT = 6, MAX_ELEMENTS = 4096 };

#define ALL_KEYS "k0 k1 k2 k3 k4 k5"

enum purpose { UNCHECKED, READS_ALL, READS_ONE, COMMITS, PUSHES, POPS, LISTS };

static struct {
    int64_t made, found;
    int element_count;
    bool is_delivered[MAX_ELEMENTS];
} ledger;

static void begin(void)
{
    memset(&ledger, 0, sizeof ledger);
}

static int any_key(void)
{
    return (int)random_below(KEY_COUNT);
}

/* A missing key counts as 0. */
static int64_t number_in(const struct response *reply)
{
    return reply->type == RESPONSE_BULK ? strtoll(reply->text.data, NULL, 10) : 0;
}

static int64_t sum_of(const struct response *reply)
{
    CHECK(reply->count == KEY_COUNT, "A read of every key gave %zu values", reply->count);
    int64_t sum = 0;
    for (size_t i = 0; i < reply->count; i++)
        sum += number_in(&reply->elements[i]);
    return sum;
}

static void read_all(struct peer *peer)
{
    peer_send(peer, "MGET " ALL_KEYS)->purpose = READS_ALL;
}

static void compare_ledger(void)
{
    CHECK(ledger.found == ledger.made, "%" PRId64 " went in, but %" PRId64 " came out", ledger.made,
          ledger.found);
}

/* ---- Transfers keep the total at every read ---- */

static void transfer_or_audit(struct peer *peer)
{
    if (one_in(4)) {
        read_all(peer);
        return;
    }
    if (one_in(4))
        peer_send(peer, "WATCH k%d", any_key());
    peer_send(peer, "MULTI");
    if (one_in(4)) {
        for (int i = 0; i < KEY_COUNT; i++)
            peer_send(peer, "GET k%d", i);
        peer_send(peer, "EXEC")->purpose = READS_ALL;
        return;
    }
    unsigned amount = random_scale(10);
    peer_send(peer, "DECRBY k%d %u", any_key(), amount);
    peer_send(peer, "INCRBY k%d %u", any_key(), amount);
    peer_send(peer, "EXEC");
}

static void check_total(struct peer *peer, const struct request *request,
                        const struct response *reply)
{
    if (request->purpose == READS_ALL && reply->type != RESPONSE_NIL_ARRAY)
        CHECK(sum_of(reply) == 0, "Peer %zu saw half a transfer", peer->number);
}

const struct scenario transfer_scenario = {begin, transfer_or_audit, check_total, read_all};

/* ---- WATCH loops lose no increment ---- */

static void try_to_increment(struct peer *peer)
{
    if (peer->reply_count < peer->requests.count)
        return;
    if (peer->reply_count == 0 || peer->requests.items[peer->reply_count - 1].purpose == COMMITS) {
        peer->memory.key = any_key();
        peer_send(peer, "WATCH k%d k%d", peer->memory.key, any_key());
        peer_send(peer, "GET k%d", peer->memory.key)->purpose = READS_ONE;
        return;
    }
    peer_send(peer, "MULTI");
    peer_send(peer, "SET k%d %" PRId64, peer->memory.key, peer->memory.value + 1);
    peer_send(peer, "EXEC")->purpose = COMMITS;
}

static void count_increments(struct peer *peer, const struct request *request,
                             const struct response *reply)
{
    if (request->purpose == READS_ONE)
        peer->memory.value = number_in(reply);
    else if (request->purpose == COMMITS)
        ledger.made += reply->type == RESPONSE_ARRAY;
    else if (request->purpose == READS_ALL)
        ledger.found = sum_of(reply);
}

const struct scenario increment_scenario = {begin, try_to_increment, count_increments, read_all,
                                            compare_ledger};

/* ---- Each element is delivered exactly once ---- */

static void push_or_pop(struct peer *peer)
{
    unsigned timeout_ms = one_in(8) ? 0 : random_scale(5);
    struct request *request;
    if (one_in(3) && ledger.element_count < MAX_ELEMENTS) {
        request = peer_send(peer, "RPUSH k%d %d", any_key(), ledger.element_count++);
        request->purpose = PUSHES;
    } else if (one_in(2)) {
        request = peer_send(peer, "BLPOP k%d k%d %ue-3", any_key(), any_key(), timeout_ms);
        request->purpose = POPS;
    } else {
        request =
            peer_send(peer, "BLMOVE k%d k%d LEFT RIGHT %ue-3", any_key(), any_key(), timeout_ms);
    }
    request->timeout_ms = timeout_ms;
}

static void deliver(const struct response *element)
{
    int64_t number = number_in(element);
    CHECK(number >= 0 && number < ledger.element_count && !ledger.is_delivered[number],
          "Element %" PRId64 " was delivered twice, or never pushed", number);
    ledger.is_delivered[number] = true;
    ledger.found++;
}

static void count_elements(struct peer *peer, const struct request *request,
                           const struct response *reply)
{
    (void)peer;
    if (request->purpose == PUSHES)
        ledger.made++;
    else if (request->purpose == POPS && reply->count == 2)
        deliver(&reply->elements[1]);
    else if (request->purpose == LISTS)
        for (size_t i = 0; i < reply->count; i++)
            deliver(&reply->elements[i]);
}

static void drain(struct peer *peer)
{
    for (int i = 0; i < KEY_COUNT; i++)
        peer_send(peer, "LPOP k%d %d", i, MAX_ELEMENTS)->purpose = LISTS;
}

const struct scenario queue_scenario = {begin, push_or_pop, count_elements, drain, compare_ledger};
