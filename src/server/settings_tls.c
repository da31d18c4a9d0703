/* Settings of TLS. */
#include "server.h"

/* Start-up configures it once, after all of these are stored. */
static bool apply_tls(struct server *server, struct buffer *error)
{
    if (!server->is_configured)
        return true;
    struct buffer reason = {0};
    bool is_applied =
        tls_configure(server->tls, &server->config.settings.tls, &reason) ||
        FAILURE(error, "Unable to update TLS configuration: %s", buffer_text(&reason));
    buffer_free(&reason);
    return is_applied;
}

/* In Redis it also makes MIGRATE use TLS, so ignoring it would send keys in the clear. */
static bool apply_tls_cluster(struct server *server, struct buffer *error)
{
    return !server->config.tls_cluster ||
           FAILURE(error, "there is no cluster bus, and MIGRATE does not speak TLS");
}

#define TLS(member) FIELD(settings.tls.member)

/* In the order of their enum. */
static const char *const certificate_policies[] = {"no", "yes", "optional", NULL};

// clang-format off
static const struct setting settings[] = {
    {"tls-port", &integer_type, TLS(port), "0", START_ONLY, 0, UINT16_MAX,
     .help = "The port for TLS, on the addresses of bind. With 0 there is none."},
    {"tls-cert-file", &text_type, TLS(server.certificate), "", .syntax = "a path",
     .apply = apply_tls,
     .help = "The server's certificate and its chain, in PEM. Setting it reads the files again."},
    {"tls-key-file", &text_type, TLS(server.key), "", .syntax = "a path", .apply = apply_tls,
     .help = "The certificate's private key, in PEM."},
    {"tls-key-file-pass", &text_type, TLS(server.key_password), "", SECRET, .syntax = "a password",
     .apply = apply_tls, .help = "The password of that key, if it is encrypted."},
    {"tls-client-cert-file", &text_type, TLS(client.certificate), "", .syntax = "a path",
     .apply = apply_tls,
     .help = "The certificate to show a primary. If empty, it is the server's."},
    {"tls-client-key-file", &text_type, TLS(client.key), "", .syntax = "a path", .apply = apply_tls,
     .help = "That certificate's private key."},
    {"tls-client-key-file-pass", &text_type, TLS(client.key_password), "", SECRET,
     .syntax = "a password", .apply = apply_tls,
     .help = "The password of that key, if it is encrypted."},
    {"tls-ca-cert-file", &text_type, TLS(authority_file), "", .syntax = "a path",
     .apply = apply_tls,
     .help = "The authorities that clients' and primaries' certificates must come from."},
    {"tls-ca-cert-dir", &text_type, TLS(authority_folder), "", .syntax = "a path",
     .apply = apply_tls, .help = "A folder of such authorities, prepared with openssl rehash."},
    {"tls-auth-clients", &choice_type, TLS(client_certificates), "yes",
     .choices = certificate_policies, .apply = apply_tls,
     .help = "Whether clients need a certificate. With optional, one that is shown must be valid."},
    {"tls-replication", &switch_type, TLS(is_for_replication), "no", .apply = apply_tls,
     .help = "Connects to the primary with TLS, and announces tls-port to it."},
    {"tls-cluster", &switch_type, FIELD(tls_cluster), "no", .apply = apply_tls_cluster,
     .syntax = "no", .help = "There is no cluster bus, so yes is refused."},
    {"tls-protocols", &text_type, TLS(protocols), "", .apply = apply_tls,
     .syntax = "any of TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3, in one quoted value",
     .help = "The versions to allow. If empty, they are TLSv1.2 and TLSv1.3."},
    {"tls-ciphers", &text_type, TLS(ciphers), "", .syntax = "an OpenSSL cipher list",
     .apply = apply_tls, .help = "The ciphers up to TLS 1.2. If empty, they are OpenSSL's choice."},
    {"tls-ciphersuites", &text_type, TLS(suites), "", .syntax = "names with colons between them",
     .apply = apply_tls, .help = "The ciphers of TLS 1.3. If empty, they are OpenSSL's choice."},
    {"tls-prefer-server-ciphers", &switch_type, TLS(prefers_server_ciphers), "no",
     .apply = apply_tls, .help = "Picks a cipher by the server's order instead of the client's."},
    {"tls-dh-params-file", &text_type, TLS(dh_file), "", .syntax = "a path", .apply = apply_tls,
     .help = "Parameters for the DHE ciphers. If empty, they are OpenSSL's own."},
    {"tls-session-caching", &switch_type, TLS(caches_sessions), "yes", .apply = apply_tls,
     .help = "Lets a client resume an earlier TLS session with a shorter handshake."},
    {"tls-session-cache-size", &integer_type, TLS(session_cache_size), "20480", 0, 0, INT32_MAX,
     .apply = apply_tls, .help = "How many TLS sessions are kept, or 0 for no limit."},
    {"tls-session-cache-timeout", &integer_type, TLS(session_cache_seconds), "300", 0, 0, INT32_MAX,
     .apply = apply_tls, .help = "For how many seconds a TLS session can be resumed."},
    {"tls-handshake-timeout", &integer_type, TLS(handshake_seconds), "10", 0, 1, 3600,
     .help = "Closes a connection whose handshake takes more seconds than this."},
    {0},
};
// clang-format on

const struct setting_topic tls_topic = {"TLS", settings};
