/* Makes OpenSSL's contexts from the settings. */

#include <openssl/err.h>
#include <openssl/pem.h>
#include <pthread.h>

#include "skerry/base/memory.h"
#include "skerry/base/text_file.h"
#include "tls_internal.h"

struct tls {
    pthread_mutex_t lock;
    SSL_CTX *contexts[TLS_ROLE_COUNT]; /* each connection holds a reference to its own */
};

const char *tls_take_error(void)
{
    unsigned long code = ERR_peek_error();
    ERR_clear_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    return reason ? reason : "no reason given";
}

/* ---- One context ---- */

struct builder {
    SSL_CTX *context;
    const struct tls_settings *settings;
    struct buffer *error;
    struct buffer text; /* of the setting that is being used */
};

/* NULL if it is empty. */
static const char *text_of(struct builder *builder, const struct setting_text *setting)
{
    const char *text = setting_text_copy(setting, &builder->text);
    return *text ? text : NULL;
}

static bool reject(struct builder *builder, const char *name)
{
    return FAILURE(builder->error, "cannot use '%s' for '%s': %s", buffer_text(&builder->text),
                   name, tls_take_error());
}

/* Gives a setting that is not empty to an OpenSSL function. */
static bool use_text(struct builder *builder, const char *name, const struct setting_text *setting,
                     int (*use)(SSL_CTX *, const char *))
{
    const char *text = text_of(builder, setting);
    return !text || use(builder->context, text) == 1 || reject(builder, name);
}

static bool choose_protocols(struct builder *builder)
{
    static const struct {
        const char *name;
        uint64_t ban;
    } protocols[] = {
        {"tlsv1", SSL_OP_NO_TLSv1},
        {"tlsv1.1", SSL_OP_NO_TLSv1_1},
        {"tlsv1.2", SSL_OP_NO_TLSv1_2},
        {"tlsv1.3", SSL_OP_NO_TLSv1_3},
    };
    const char *chosen = text_of(builder, &builder->settings->protocols);
    uint64_t bans = SSL_OP_NO_SSL_MASK;
    for (struct bytes rest = bytes_of(chosen ? chosen : "TLSv1.2 TLSv1.3"); rest.size > 0;) {
        struct bytes word = text_take_until(&rest, ' ');
        size_t i = 0;
        while (i < COUNT_OF(protocols) && !bytes_is(word, protocols[i].name))
            i++;
        if (i == COUNT_OF(protocols))
            return FAILURE(builder->error,
                           "'tls-protocols' takes TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3, not '%.*s'",
                           (int)word.size, word.data);
        bans &= ~protocols[i].ban;
    }
    SSL_CTX_set_options(builder->context, bans);
    return true;
}

/* With no callback, OpenSSL would ask on the terminal. */
static int give_password(char *into, int room, int is_writing, void *context)
{
    (void)is_writing;
    const struct buffer *password = context;
    if (!password || password->size == 0 || password->size > (size_t)room)
        return -1;
    memcpy(into, password->data, password->size);
    return (int)password->size;
}

static int use_key_file(SSL_CTX *context, const char *path)
{
    return SSL_CTX_use_PrivateKey_file(context, path, SSL_FILETYPE_PEM) == 1 &&
           SSL_CTX_check_private_key(context) == 1;
}

static bool load_identity(struct builder *builder, enum tls_role role)
{
    const struct tls_settings *settings = builder->settings;
    bool has_client_files =
        text_of(builder, &settings->client.certificate) || text_of(builder, &settings->client.key);
    bool is_separate = role == TLS_ROLE_CLIENT && has_client_files;
    const struct tls_identity *identity = is_separate ? &settings->client : &settings->server;
    const char *certificate_name = is_separate ? "tls-client-cert-file" : "tls-cert-file";
    const char *key_name = is_separate ? "tls-client-key-file" : "tls-key-file";
    if (!text_of(builder, &identity->certificate) || !text_of(builder, &identity->key))
        return FAILURE(builder->error, "TLS needs both '%s' and '%s'", certificate_name, key_name);

    struct buffer password = {0};
    setting_text_append(&identity->key_password, &password);
    SSL_CTX_set_default_passwd_cb(builder->context, give_password);
    SSL_CTX_set_default_passwd_cb_userdata(builder->context, &password);
    bool is_loaded = use_text(builder, certificate_name, &identity->certificate,
                              SSL_CTX_use_certificate_chain_file) &&
                     use_text(builder, key_name, &identity->key, use_key_file);
    SSL_CTX_set_default_passwd_cb_userdata(builder->context, NULL);
    buffer_free(&password);
    return is_loaded;
}

static bool load_authorities(struct builder *builder, enum tls_role role)
{
    static const int modes[] = {
        [CERTIFICATES_IGNORED] = SSL_VERIFY_NONE,
        [CERTIFICATES_REQUIRED] = SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
        [CERTIFICATES_OPTIONAL] = SSL_VERIFY_PEER,
    };
    const struct tls_settings *settings = builder->settings;
    int mode = role == TLS_ROLE_CLIENT ? SSL_VERIFY_PEER : modes[settings->client_certificates];
    SSL_CTX_set_verify(builder->context, mode, NULL);
    if (mode != SSL_VERIFY_NONE && !text_of(builder, &settings->authority_file) &&
        !text_of(builder, &settings->authority_folder))
        return FAILURE(builder->error, "'%s' needs 'tls-ca-cert-file' or 'tls-ca-cert-dir'",
                       role == TLS_ROLE_CLIENT ? "tls-replication" : "tls-auth-clients");
    return use_text(builder, "tls-ca-cert-file", &settings->authority_file,
                    SSL_CTX_load_verify_file) &&
           use_text(builder, "tls-ca-cert-dir", &settings->authority_folder,
                    SSL_CTX_load_verify_dir);
}

static int use_dh_file(SSL_CTX *context, const char *path)
{
    BIO *file = BIO_new_file(path, "r");
    EVP_PKEY *parameters = file ? PEM_read_bio_Parameters(file, NULL) : NULL;
    BIO_free(file);
    if (parameters && SSL_CTX_set0_tmp_dh_pkey(context, parameters) == 1)
        return 1;
    EVP_PKEY_free(parameters);
    return 0;
}

static bool set_server_options(struct builder *builder)
{
    static const unsigned char cache_name[] = "skerry";
    const struct tls_settings *settings = builder->settings;
    SSL_CTX *context = builder->context;
    if (settings->prefers_server_ciphers)
        SSL_CTX_set_options(context, SSL_OP_CIPHER_SERVER_PREFERENCE);
    if (settings->caches_sessions) {
        SSL_CTX_sess_set_cache_size(context, settings->session_cache_size);
        SSL_CTX_set_timeout(context, settings->session_cache_seconds);
    } else {
        SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
        SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
        SSL_CTX_set_num_tickets(context, 0);
    }
    SSL_CTX_set_session_id_context(context, cache_name, sizeof cache_name);
    SSL_CTX_set_dh_auto(context, !text_of(builder, &settings->dh_file));
    return use_text(builder, "tls-dh-params-file", &settings->dh_file, use_dh_file);
}

/* The caller frees `*context`, also after a failure. */
static bool build_context(const struct tls_settings *settings, enum tls_role role,
                          SSL_CTX **context, struct buffer *error)
{
    *context = SSL_CTX_new(role == TLS_ROLE_SERVER ? TLS_server_method() : TLS_client_method());
    if (!*context)
        return FAILURE(error, "cannot start OpenSSL: %s", tls_take_error());
    /* RESP marks its own ends, so a missing close_notify truncates nothing unnoticed. */
    SSL_CTX_set_options(*context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION |
                                      SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(*context, SSL_MODE_RELEASE_BUFFERS);

    struct builder builder = {*context, settings, error};
    bool is_built =
        choose_protocols(&builder) &&
        use_text(&builder, "tls-ciphers", &settings->ciphers, SSL_CTX_set_cipher_list) &&
        use_text(&builder, "tls-ciphersuites", &settings->suites, SSL_CTX_set_ciphersuites) &&
        load_identity(&builder, role) && load_authorities(&builder, role) &&
        (role == TLS_ROLE_CLIENT || set_server_options(&builder));
    buffer_free(&builder.text);
    ERR_clear_error();
    return is_built;
}

/* ---- The current contexts ---- */

struct tls *tls_create(void)
{
    struct tls *tls = memory_alloc_zeroed(sizeof *tls);
    pthread_mutex_init(&tls->lock, NULL);
    return tls;
}

void tls_destroy(struct tls *tls)
{
    for (size_t role = 0; role < TLS_ROLE_COUNT; role++)
        SSL_CTX_free(tls->contexts[role]);
    pthread_mutex_destroy(&tls->lock);
    memory_free(tls, sizeof *tls);
}

bool tls_configure(struct tls *tls, const struct tls_settings *settings, struct buffer *error)
{
    const bool is_wanted[TLS_ROLE_COUNT] = {settings->port != 0, settings->is_for_replication};
    SSL_CTX *contexts[TLS_ROLE_COUNT] = {0};
    bool is_built = true;
    for (enum tls_role role = 0; is_built && role < TLS_ROLE_COUNT; role++)
        is_built = !is_wanted[role] || build_context(settings, role, &contexts[role], error);

    pthread_mutex_lock(&tls->lock);
    for (size_t role = 0; role < TLS_ROLE_COUNT; role++) {
        SSL_CTX_free(is_built ? tls->contexts[role] : contexts[role]);
        if (is_built)
            tls->contexts[role] = contexts[role];
    }
    pthread_mutex_unlock(&tls->lock);
    return is_built;
}

SSL *tls_begin(struct tls *tls, enum tls_role role)
{
    pthread_mutex_lock(&tls->lock);
    SSL_CTX *context = tls->contexts[role];
    SSL *ssl = context ? SSL_new(context) : NULL;
    pthread_mutex_unlock(&tls->lock);
    INVARIANT(ssl || !context);
    return ssl;
}
