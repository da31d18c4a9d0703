/* The modules of base that are too small for a file of tests each. */
#include <criterion/criterion.h>
#include <criterion/redirect.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>

#include "skerry/base/allocator.h"
#include "skerry/base/blob.h"
#include "skerry/base/chain.h"
#include "skerry/base/keyhash.h"
#include "skerry/base/log.h"
#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "skerry/base/vector.h"
#include "support/check.h"

Test(bytes, order_is_unsigned_with_prefixes_first)
{
    cr_assert_lt(bytes_compare(BYTES("a"), BYTES("a\0")), 0);
    cr_assert_gt(bytes_compare(BYTES("\x80"), BYTES("zz")), 0);
    cr_assert_eq(bytes_compare((struct bytes){0}, BYTES("")), 0);
    cr_assert_not(bytes_equal(BYTES("a\0b"), BYTES("a\0c")));
}

Test(bytes, keywords_fold_only_letters)
{
    cr_assert(bytes_is(BYTES("KeepTTL"), "keepttl"));
    cr_assert_not(bytes_is(BYTES("nx\0"), "nx"));
    cr_assert_not(bytes_is(BYTES("["), "{"));
}

Test(buffer, printf_grows_at_every_boundary)
{
    for (int width = 1; width < 300; width++) {
        struct buffer buffer = {0};
        buffer_append_byte(&buffer, '>');
        buffer_printf(&buffer, "%*d", width, 7);
        cr_assert_eq(buffer.size, (size_t)width + 1);
        cr_assert_eq(strlen(buffer_text(&buffer)), buffer.size);
        cr_assert(buffer.data[0] == '>' && buffer.data[width] == '7');
        buffer_free(&buffer);
    }
    cr_assert_eq(memory_used(), 0);
}

Test(vector, keeps_its_items_as_it_grows)
{
    VECTOR(size_t) numbers = {0};
    for (size_t i = 0; i < 1000; i++)
        *VECTOR_PUSH(&numbers) = i;
    VECTOR_RESERVE(&numbers, 5000);
    cr_assert(numbers.count == 1000 && numbers.capacity >= 6000);
    for (size_t i = 0; i < numbers.count; i++)
        cr_assert_eq(numbers.items[i], i);
    VECTOR_FREE(&numbers);
    cr_assert_eq(memory_used(), 0);
}

Test(blob, a_writer_never_changes_what_another_holds)
{
    struct blob *original = blob_copy_of(BYTES("old"));
    cr_assert_eq(blob_make_writable(original, 3), original);

    struct blob *writable = blob_make_writable(blob_retain(original), 0);
    cr_assert_not(blob_is_shared(original));
    writable->data[0] = 'c';
    writable = blob_make_writable(writable, 10000);
    cr_assert_geq(writable->capacity, 10000);
    REQUIRE_BYTES(blob_bytes(original), BYTES("old"));
    REQUIRE_BYTES(blob_bytes(writable), BYTES("cld"));
    blob_release(original);
    blob_release(writable);
    cr_assert_eq(memory_used(), 0);
}

Test(chain, links_can_leave_during_a_walk)
{
    struct link links[5];
    struct chain chain = {0};
    for (size_t i = 0; i < COUNT_OF(links); i++)
        chain_append(&chain, &links[i]);
    CHAIN_FOR_EACH (link, &chain)
        if ((link - links) % 2 == 0)
            chain_remove(&chain, link);
    cr_assert_eq(chain.last, &links[3]);
    cr_assert_eq(chain_shift(&chain), &links[1]);
    cr_assert_eq(chain_shift(&chain), &links[3]);
    cr_assert(chain_is_empty(&chain) && !chain.last && !chain_shift(&chain));
}

Test(memory, size_classes_are_the_allocators_own)
{
    for (size_t size = 1; size < 1 << 22; size += 1 + size / 50) {
        size_t size_class = memory_size_class(size);
        cr_assert(size_class >= size && memory_size_class(size_class) == size_class);
        void *block = memory_alloc(size);
        cr_assert_eq(memory_used(), size_class);
        if (strcmp(allocator_name(), "libc") != 0)
            cr_assert_eq(malloc_usable_size(block), size_class, "for %zu bytes", size);
        memory_free(block, size);
    }
}

static void *free_lines(void *block)
{
    memory_free_lines(block, (size_t)3 * CACHE_LINE);
    return NULL;
}

Test(memory, another_thread_may_free_a_block)
{
    void *block = memory_alloc_lines((size_t)3 * CACHE_LINE);
    cr_assert_eq((uintptr_t)block % CACHE_LINE, 0);
    pthread_t thread;
    cr_assert_eq(pthread_create(&thread, NULL, free_lines, block), 0);
    pthread_join(thread, NULL);
    cr_assert_eq(memory_used(), 0);
}

static void *allocate_line(void *unused)
{
    (void)unused;
    return memory_alloc_lines(CACHE_LINE);
}

Test(memory, what_any_number_of_ended_threads_allocated_stays_counted)
{
    enum { THREADS = 1100 };
    static void *blocks[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        pthread_t thread;
        cr_assert_eq(pthread_create(&thread, NULL, allocate_line, NULL), 0);
        pthread_join(thread, &blocks[i]);
    }
    cr_assert_eq(memory_used(), (size_t)THREADS * CACHE_LINE);
    for (size_t i = 0; i < THREADS; i++)
        memory_free_lines(blocks[i], CACHE_LINE);
    cr_assert_eq(memory_used(), 0);
}

Test(keyhash, depends_on_the_seed_and_spreads_every_byte)
{
    keyhash_seed(1);
    uint64_t first = keyhash(BYTES("key"));
    keyhash_seed(2);
    cr_assert_neq(keyhash(BYTES("key")), first);

    enum { EXPECTED = 256 };
    static int counts[sizeof(uint64_t)][256];
    for (int64_t key = 0; key < (int64_t)256 * EXPECTED; key++)
        for (size_t byte = 0; byte < COUNT_OF(counts); byte++)
            counts[byte][(uint8_t)(keyhash(INTEGER_BYTES(key)) >> 8 * byte)]++;
    for (size_t byte = 0; byte < COUNT_OF(counts); byte++)
        for (size_t value = 0; value < 256; value++)
            cr_assert_lt(abs(counts[byte][value] - EXPECTED), EXPECTED / 3);
}

Test(random, a_seed_repeats_and_bounds_are_uniform)
{
    random_seed(7);
    uint64_t first = random_next();
    random_seed(7);
    cr_assert_eq(random_next(), first);

    int counts[3] = {0};
    for (int i = 0; i < 30000; i++)
        counts[random_below(COUNT_OF(counts))]++;
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        cr_assert_lt(abs(counts[i] - 10000), 500);
}

Test(log, filters_by_level_and_keeps_to_one_line, .init = cr_redirect_stdout)
{
    log_set_level(LOG_NOTICE);
    log_line(LOG_VERBOSE, "hidden");
    log_line(LOG_WARNING, "name %s", "a\nb\x1b");
    char line[200];
    cr_assert(fgets(line, sizeof line, cr_get_redirected_stdout()));
    cr_assert(strstr(line, " # name a\\x0ab\\x1b\n"), "%s", line);
}

Test(log, a_broken_invariant_aborts, .init = cr_redirect_stdout, .signal = SIGABRT)
{
    INVARIANT(memory_used() == SIZE_MAX);
}
