/* TLS: traffic, client certificates, rotation, bad peers and replication. */
#include <sys/socket.h>
#include <unistd.h>

#include "support/certificates.h"
#include "support/instance.h"
#include "support/scratch.h"

struct site {
    const char *folder;
    int port, port_holder;
    struct instance *server;
    struct client *plain;
};

static struct site site_start(const char *folder, bool redis, const char *backend,
                              const char *flags)
{
    struct site site = {folder};
    site.port_holder = port_reserve(&site.port);
    site.server = instance_start_with(
        (struct instance_options){.redis = redis, .process.folder = folder},
        "--tls-port %d --dbfilename %d.rdb " TLS_FILES " %s %s %s", site.port, site.port,
        redis ? "" : "--threads 2 --io-backend", redis ? "" : backend, flags);
    site.plain = instance_connect(site.server);
    return site;
}

static void site_stop(struct site *site)
{
    client_close(site->plain);
    close(site->port_holder);
    instance_stop(site->server);
}

static struct client *connect_with(const struct site *site, SSL *tls)
{
    struct client *client = client_connect_tcp("127.0.0.1", site->port);
    cr_assert(client_begin_tls(client, tls));
    return client;
}

/* In TLS 1.3 a client learns of its refusal only after its own handshake has ended. */
static bool is_served(const struct site *site, SSL *tls)
{
    struct client *client = client_connect_tcp("127.0.0.1", site->port);
    bool has_answer =
        client_begin_tls(client, tls) && response_matches(client_call(client, "PING"), "+PONG");
    client_close(client);
    return has_answer;
}

TEST_EACH_BACKEND(tls, carries_pipelines_large_values_and_messages)
{
    enum { PIPELINE = 20000, LARGE_BYTES = 20 << 20 };
    struct site site = site_start(certificates_make(), false, backend, "");
    SSL *tls = certificates_client(site.folder, "client");
    struct client *client = connect_with(&site, tls);

    struct buffer value = {0};
    for (size_t i = 0; value.size < LARGE_BYTES; i++)
        buffer_printf(&value, "%zu,", i);
    client_queue_arguments(client, (struct bytes[]){BYTES("SET"), BYTES("k"), buffer_bytes(&value)},
                           3);
    client_queue(client, "MGET k k");
    for (int i = 0; i < PIPELINE; i++)
        client_queue(client, "INCR n");
    EXPECT_NEXT(client, "+OK");
    const struct response *both = client_read(client);
    REQUIRE_BYTES(both->elements[0].text, buffer_bytes(&value));
    REQUIRE_BYTES(both->elements[1].text, buffer_bytes(&value));
    for (int i = 1; i <= PIPELINE; i++)
        cr_assert_eq(client_read(client)->integer, i);

    EXPECT(client, "[\"subscribe\" ...]", "SUBSCRIBE news");
    EXPECT(site.plain, ":1", "PUBLISH news text");
    EXPECT_NEXT(client, "[\"message\" \"news\" \"text\"]");
    EXPECT(client, "+OK", "QUIT");
    EXPECT_NEXT(client, "closed");
    cr_assert(SSL_get_shutdown(tls) & SSL_RECEIVED_SHUTDOWN);
    buffer_free(&value);
    client_close(client);
    site_stop(&site);
}

TEST_EACH_BACKEND(tls, answers_a_client_that_has_said_goodbye)
{
    struct site site = site_start(certificates_make(), false, backend, "");
    SSL *tls = certificates_client(site.folder, "client");
    struct client *client = connect_with(&site, tls);
    client_send(client, "INCR n");
    SSL_shutdown(tls);
    EXPECT_NEXT(client, ":1");
    EXPECT_NEXT(client, "closed");
    client_close(client);

    /* A server that stops does not wait for these two. */
    client = connect_with(&site, certificates_client(site.folder, "client"));
    struct client *silent = client_connect_tcp("127.0.0.1", site.port);
    EXPECT(client, "+PONG", "PING");
    site_stop(&site);
    client_close(client);
    client_close(silent);
}

Test(tls, checks_client_certificates_as_it_is_told)
{
    static const struct {
        const char *policy;
        bool takes_none, takes_stranger;
    } cases[] = {{"yes", false, false}, {"optional", true, false}, {"no", true, true}};
    struct site site = site_start(certificates_make(), false, "auto", "");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        EXPECT(site.plain, "+OK", "CONFIG SET tls-auth-clients %s", cases[i].policy);
        cr_assert(is_served(&site, certificates_client(site.folder, "client")));
        cr_assert_eq(is_served(&site, certificates_client(site.folder, NULL)), cases[i].takes_none);
        cr_assert_eq(is_served(&site, certificates_client(site.folder, "stranger")),
                     cases[i].takes_stranger);
    }
    site_stop(&site);
}

static SSL *client_of_tls_1_2(const struct site *site, const char *ciphers)
{
    SSL *tls = certificates_client(site->folder, "client");
    SSL_set_max_proto_version(tls, TLS1_2_VERSION);
    SSL_set_cipher_list(tls, ciphers);
    return tls;
}

Test(tls, keeps_to_the_chosen_versions_and_ciphers)
{
    struct site site = site_start(certificates_make(), false, "auto", "--tls-ciphers AES256");
    cr_assert(is_served(&site, client_of_tls_1_2(&site, "AES256")));
    cr_assert_not(is_served(&site, client_of_tls_1_2(&site, "AES128")));

    EXPECT(site.plain, "+OK",
           "CONFIG SET tls-protocols TLSv1.3 tls-ciphersuites TLS_CHACHA20_POLY1305_SHA256");
    cr_assert_not(is_served(&site, client_of_tls_1_2(&site, "AES256")));
    SSL *tls = certificates_client(site.folder, "client");
    struct client *client = connect_with(&site, tls);
    cr_assert_str_eq(SSL_get_cipher_name(tls), "TLS_CHACHA20_POLY1305_SHA256");
    EXPECT(client, "contains \"not 'SSLv3'\"", "CONFIG SET tls-protocols SSLv3");
    EXPECT(client, "contains \"no cipher match\"", "CONFIG SET tls-ciphers NOPE");
    client_close(client);
    site_stop(&site);
}

static bool can_resume(const struct site *site)
{
    SSL *first = certificates_client(site->folder, "client");
    SSL *second = certificates_client(site->folder, "client");
    struct client *earlier = connect_with(site, first);
    EXPECT(earlier, "+PONG", "PING");
    SSL_set_session(second, SSL_get_session(first));
    struct client *later = connect_with(site, second);
    EXPECT(later, "+PONG", "PING");
    bool is_resumed = SSL_session_reused(second);
    client_close(earlier);
    client_close(later);
    return is_resumed;
}

Test(tls, resumes_sessions_unless_caching_is_off)
{
    struct site site = site_start(certificates_make(), false, "auto", "");
    cr_assert(can_resume(&site));
    EXPECT(site.plain, "+OK", "CONFIG SET tls-session-caching no");
    cr_assert_not(can_resume(&site));
    site_stop(&site);
}

static void require_server_name(const struct site *site, const char *expected)
{
    SSL *tls = certificates_client(site->folder, "client");
    struct client *client = connect_with(site, tls);
    char name[32];
    X509_NAME_get_text_by_NID(X509_get_subject_name(SSL_get0_peer_certificate(tls)), NID_commonName,
                              name, sizeof name);
    cr_assert_str_eq(name, expected);
    client_close(client);
}

Test(tls, rotates_certificates_under_open_connections)
{
    struct site site = site_start(certificates_make(), false, "auto", "");
    struct client *old = connect_with(&site, certificates_client(site.folder, "client"));
    EXPECT(old, "contains \"Unable to update TLS\"", "CONFIG SET tls-cert-file renewed.crt");
    EXPECT(old, "contains \"No such file\"", "CONFIG SET tls-key-file missing.key");
    EXPECT(old, "contains \"Unable to update TLS\"",
           "CONFIG SET tls-cert-file locked.crt tls-key-file locked.key");
    require_server_name(&site, "server");

    EXPECT(old, "+OK",
           "CONFIG SET tls-cert-file locked.crt tls-key-file locked.key tls-key-file-pass sesame");
    require_server_name(&site, "locked");

    /* Files that were replaced in place are read again. */
    rename(scratch_path(site.folder, "renewed.crt"), scratch_path(site.folder, "locked.crt"));
    rename(scratch_path(site.folder, "renewed.key"), scratch_path(site.folder, "locked.key"));
    EXPECT(old, "+OK", "CONFIG SET tls-cert-file locked.crt");
    require_server_name(&site, "renewed");
    client_close(old);
    site_stop(&site);
}

TEST_EACH_BACKEND(tls, closes_stalled_and_garbled_peers_and_serves_the_rest)
{
    struct site site = site_start(certificates_make(), false, backend, "");
    struct client *good = connect_with(&site, certificates_client(site.folder, "client"));
    EXPECT(good, "+OK", "CONFIG SET tls-handshake-timeout 1");
    struct client *stalled[4];
    for (size_t i = 0; i < COUNT_OF(stalled); i++) {
        stalled[i] = client_connect_tcp("127.0.0.1", site.port);
        client_send_raw(stalled[i], (struct bytes){"\x16\x03\x01", i});
        EXPECT(good, "+PONG", "PING");
    }
    struct client *plain = client_connect_tcp("127.0.0.1", site.port);
    client_send(plain, "SET k v");
    for (size_t i = 0; i < COUNT_OF(stalled); i++) {
        EXPECT_NEXT(stalled[i], "closed");
        client_close(stalled[i]);
    }
    EXPECT(good, "nil", "GET k");

    /* Bytes that bypass the encryption. */
    cr_assert_gt(send(client_socket(good), "SET k v\r\n", 9, 0), 0);
    EXPECT_NEXT(good, "closed");
    EXPECT_SOON(site.plain, "contains \"connected_clients:1\\r\"", "INFO clients");
    EXPECT(site.plain, "nil", "GET k");
    client_close(plain);
    client_close(good);
    site_stop(&site);
}

Test(tls, bad_settings_stop_start_up)
{
    static const char *const cases[][2] = {
        {"", "TLS needs both 'tls-cert-file' and 'tls-key-file'"},
        {TLS_FILES " --tls-ca-cert-file ''", "'tls-auth-clients' needs 'tls-ca-cert-file'"},
        {TLS_FILES " --tls-key-file client.key", "cannot use 'client.key' for 'tls-key-file'"},
        {TLS_FILES " --tls-dh-params-file ca.crt", "for 'tls-dh-params-file'"},
        {TLS_FILES " --tls-cluster yes", "no cluster bus"},
    };
    int port, holder = port_reserve(&port);
    struct process_options options = {certificates_make()};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct process *process =
            process_wait(process_start(options, "'%s' --bind 127.0.0.1 --port 0 --tls-port %d %s",
                                       instance_program(false), port, cases[i][0]));
        cr_assert_eq(process->status, 1);
        cr_assert(strstr(process_output(process), cases[i][1]), "%s", process_output(process));
    }
    close(holder);
}

static void replicate(bool from_redis, bool to_redis)
{
    const char *folder = certificates_make();
    struct site primary = site_start(folder, from_redis, "auto", "--repl-diskless-sync-delay 0");
    struct site replica = site_start(folder, to_redis, "auto",
                                     "--tls-replication yes --tls-client-cert-file client.crt "
                                     "--tls-client-key-file client.key");
    EXPECT(primary.plain, ":3000001", "SETRANGE before 3000000 x");
    EXPECT(replica.plain, "+OK", "REPLICAOF 127.0.0.1 %d", primary.port);
    EXPECT_SOON(replica.plain, ":3000001", "STRLEN before");
    EXPECT(primary.plain, "+OK", "SET after v");
    EXPECT_SOON(replica.plain, "\"v\"", "GET after");

    struct buffer announced = {0};
    buffer_printf(&announced, "contains \"port=%d,\"", replica.port);
    EXPECT(primary.plain, buffer_text(&announced), "INFO replication");
    buffer_free(&announced);
    site_stop(&replica);
    site_stop(&primary);
}

Test(tls, replicates_from_skerry)
{
    replicate(false, false);
}

Test(tls, replicates_from_redis)
{
    replicate(true, false);
}

Test(tls, replicates_to_redis)
{
    replicate(false, true);
}

Test(tls, a_replica_refuses_a_primary_that_it_cannot_trust)
{
    const char *folder = certificates_make();
    struct site primary = site_start(folder, false, "auto",
                                     "--tls-cert-file stranger.crt --tls-key-file stranger.key");
    struct site replica = site_start(folder, false, "auto", "--tls-replication yes");
    EXPECT(replica.plain, "+OK", "REPLICAOF 127.0.0.1 %d", primary.port);
    WAIT_UNTIL(strstr(process_output(replica.server->process), "certificate verify failed"));
    EXPECT(replica.plain, "contains \"master_link_status:down\"", "INFO replication");
    site_stop(&replica);
    site_stop(&primary);
}
