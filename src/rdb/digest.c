#include "digest.h"

#include <isa-l/crc64.h>
#include <openssl/evp.h>

#include "put.h"
#include "skerry/base/hex.h"
#include "skerry/base/memory.h"

struct rdb_digest {
    EVP_MD_CTX *sha256; /* NULL if the digest is off */
    uint64_t crc;
};

/* ISA-L inverts the CRC on its way in and out, and Redis does not. */
uint64_t digest_crc_of(uint64_t crc, struct bytes bytes)
{
    return ~crc64_jones_refl(~crc, (const unsigned char *)bytes.data, bytes.size);
}

struct rdb_digest *rdb_digest_create(bool is_on)
{
    struct rdb_digest *digest = memory_alloc_zeroed(sizeof *digest);
    if (is_on) {
        digest->sha256 = EVP_MD_CTX_new();
        bool has_sha256 = digest->sha256 && EVP_DigestInit_ex(digest->sha256, EVP_sha256(), NULL);
        INVARIANT(has_sha256);
    }
    return digest;
}

void rdb_digest_destroy(struct rdb_digest *digest)
{
    if (digest)
        EVP_MD_CTX_free(digest->sha256);
    memory_free(digest, sizeof *digest);
}

void rdb_digest_add(struct rdb_digest *digest, struct bytes bytes)
{
    if (!digest->sha256 || bytes.size == 0)
        return;
    bool is_added = EVP_DigestUpdate(digest->sha256, bytes.data, bytes.size);
    INVARIANT(is_added);
    digest->crc = digest_crc_of(digest->crc, bytes);
}

uint64_t digest_crc(const struct rdb_digest *digest)
{
    return digest->crc;
}

struct bytes digest_sha256(const struct rdb_digest *digest, char text[DIGEST_SHA256_TEXT_BYTES])
{
    unsigned char sum[DIGEST_SHA256_TEXT_BYTES / 2];
    EVP_MD_CTX *copy = EVP_MD_CTX_new();
    bool has_sum =
        copy && EVP_MD_CTX_copy_ex(copy, digest->sha256) && EVP_DigestFinal_ex(copy, sum, NULL);
    INVARIANT(has_sum);
    EVP_MD_CTX_free(copy);
    return hex_format(text, sum, sizeof sum);
}

void rdb_digest_finish(struct rdb_digest *digest, struct buffer *out)
{
    size_t start = out->size;
    char text[DIGEST_SHA256_TEXT_BYTES];
    if (digest->sha256)
        rdb_write_auxiliary(out, RDB_SHA256_FIELD, digest_sha256(digest, text));
    put_byte(out, RDB_END);
    rdb_digest_add(digest, (struct bytes){out->data + start, out->size - start});
    put_little_endian(out, digest->crc, RDB_CRC_BYTES);
}
