#include "support/certificates.h"

#include <openssl/pem.h>

#include "support/check.h"
#include "support/scratch.h"

struct identity {
    X509 *certificate;
    EVP_PKEY *key;
};

static const char *path_of(const char *folder, const char *name, const char *extension)
{
    char file[32];
    snprintf(file, sizeof file, "%s.%s", name, extension);
    return scratch_path(folder, file);
}

/* With no `issuer` it signs itself. */
static struct identity issue(const char *name, const struct identity *issuer)
{
    struct identity made = {X509_new(), EVP_EC_gen("P-256")};
    X509_NAME_add_entry_by_txt(X509_get_subject_name(made.certificate), "CN", MBSTRING_ASC,
                               (const unsigned char *)name, -1, -1, 0);
    X509_gmtime_adj(X509_getm_notBefore(made.certificate), -3600);
    X509_gmtime_adj(X509_getm_notAfter(made.certificate), 3600);
    X509_set_pubkey(made.certificate, made.key);
    issuer = issuer ? issuer : &made;
    X509_set_issuer_name(made.certificate, X509_get_subject_name(issuer->certificate));
    REQUIRE(X509_sign(made.certificate, issuer->key, EVP_sha256()) > 0, "Cannot sign %s", name);
    return made;
}

static void save_and_free(const char *folder, const char *name, struct identity identity,
                          char *password)
{
    BIO *certificate = BIO_new_file(path_of(folder, name, "crt"), "w");
    BIO *key = BIO_new_file(path_of(folder, name, "key"), "w");
    REQUIRE(PEM_write_bio_X509(certificate, identity.certificate) &&
                PEM_write_bio_PrivateKey(key, identity.key, password ? EVP_aes_128_cbc() : NULL,
                                         NULL, 0, NULL, password),
            "Cannot save %s", name);
    BIO_free(certificate);
    BIO_free(key);
    X509_free(identity.certificate);
    EVP_PKEY_free(identity.key);
}

const char *certificates_make(void)
{
    static const char *const plain_names[] = {"server", "renewed", "client"};
    const char *folder = scratch_folder();
    struct identity authority = issue("ca", NULL);
    for (size_t i = 0; i < COUNT_OF(plain_names); i++)
        save_and_free(folder, plain_names[i], issue(plain_names[i], &authority), NULL);
    save_and_free(folder, "locked", issue("locked", &authority), "sesame");
    save_and_free(folder, "stranger", issue("stranger", NULL), NULL);
    save_and_free(folder, "ca", authority, NULL);
    return folder;
}

SSL *certificates_client(const char *folder, const char *name)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    REQUIRE(SSL_CTX_load_verify_file(context, path_of(folder, "ca", "crt")), "No authority");
    SSL *tls = SSL_new(context);
    SSL_CTX_free(context);
    REQUIRE(!name ||
                (SSL_use_certificate_file(tls, path_of(folder, name, "crt"), SSL_FILETYPE_PEM) &&
                 SSL_use_PrivateKey_file(tls, path_of(folder, name, "key"), SSL_FILETYPE_PEM)),
            "No certificate %s", name);
    return tls;
}
