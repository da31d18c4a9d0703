/* What a start makes of the files that it finds. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "persistence/disk.h"

#define AOF "--appendonly yes"
#define INCR "*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n"
#define MULTI "*1\r\n$5\r\nMULTI\r\n"
#define EXEC "*1\r\n$4\r\nEXEC\r\n"

/* A dump and a base in which `n` is 10, and an increment with these bytes. */
static struct site prepare(struct bytes increment)
{
    struct site site = {0};
    site_start(&site, "--threads 1");
    EXPECT(site.client, "+OK", "MSET n 10 text findable");
    EXPECT(site.client, "+OK", "SAVE");
    EXPECT(site.client, "+OK", "CONFIG SET appendonly yes");
    site_await_tasks(&site);
    site_stop(&site);
    file_write(site_path(&site, FIRST_INCREMENT), increment);
    return site;
}

static void expect_file(const char *path, struct bytes expected)
{
    struct buffer contents = {0};
    file_read(path, &contents);
    REQUIRE_BYTES(buffer_bytes(&contents), expected);
    buffer_free(&contents);
}

static const char *describe_files(struct site *site)
{
    return process_output(PROCESS_RUN("find \"%s\" -printf '%%p %%s %%T@ '", site_folder(site)));
}

static void expect_refusal(struct site *site, const char *flags, const char *error_pattern)
{
    const char *before = describe_files(site);
    site_expect_refusal(site, flags, error_pattern);
    cr_assert_str_eq(describe_files(site), before);
}

Test(recovery, a_dump_without_an_aof_starts_one)
{
    struct site site = {0};
    site_start(&site, "--threads 1");
    EXPECT(site.client, "+OK", "SET old 1");
    EXPECT(site.client, "+OK", "SAVE");
    site_stop(&site);

    site_start(&site, AOF);
    EXPECT(site.client, "+OK", "SET new 1");
    site_kill(&site);
    cr_assert_eq(unlink(site_path(&site, "dump.rdb")), 0);
    site_start(&site, AOF);
    EXPECT(site.client, ":2", "EXISTS old new");
    site_stop(&site);
}

Test(recovery, the_aof_wins_and_a_newer_one_is_not_ignored_silently)
{
    struct site site = prepare(BYTES(INCR));
    const struct timespec long_ago[] = {{1}, {1}};
    cr_assert_eq(utimensat(AT_FDCWD, site_path(&site, "dump.rdb"), long_ago, 0), 0);
    site_start(&site, "--appendonly no");
    EXPECT(site.client, "\"10\"", "GET n");
    cr_assert(site_has_logged(&site, "AOF here is NOT loaded"));
    EXPECT(site.client, "+OK", "SAVE");
    site_stop(&site);

    site_start(&site, "--appendonly no");
    cr_assert_not(site_has_logged(&site, "NOT loaded"));
    site_stop(&site);
    site_start(&site, AOF);
    EXPECT(site.client, "\"11\"", "GET n");
    site_stop(&site);
}

static void expect_tails_are_cut(size_t zero_count)
{
    const struct bytes whole = BYTES(INCR MULTI INCR INCR EXEC INCR);
    const struct {
        size_t size;
        const char *value;
    } units[] = {{0, "\"10\""},
                 {sizeof INCR - 1, "\"11\""},
                 {whole.size - (sizeof INCR - 1), "\"13\""},
                 {whole.size, "\"14\""}};
    struct site site = prepare(BYTES(""));
    disk_attach(&site);
    site_start(&site, "--appendonly no");
    struct buffer torn = {0};
    for (size_t size = 0, unit = 0; size <= whole.size; size++) {
        unit += size == units[unit + 1].size;
        torn.size = 0;
        buffer_append(&torn, (struct bytes){whole.data, size});
        for (size_t i = 0; i < zero_count; i++)
            buffer_append_byte(&torn, '\0');
        file_write(site_path(&site, FIRST_INCREMENT), buffer_bytes(&torn));

        EXPECT(site.client, "+OK", "DEBUG LOADAOF");
        EXPECT(site.client, units[unit].value, "GET n");
        size_t kept = units[unit].size;
        expect_file(site_path(&site, FIRST_INCREMENT), (struct bytes){whole.data, kept});
        if (kept < torn.size) {
            const char *side_file = site_find_file(&site, AOF_FOLDER "/cut-*");
            expect_file(side_file, (struct bytes){torn.data + kept, torn.size - kept});
            cr_assert_eq(unlink(side_file), 0);
        }
        cr_assert_eq(site_count_files(&site, AOF_FOLDER "/*"), 3);
    }
    buffer_free(&torn);
    site_stop(&site);
}

Test(recovery, a_tail_that_is_torn_at_any_byte_is_set_aside)
{
    expect_tails_are_cut(0);
}

Test(recovery, a_tail_that_is_zeros_from_any_byte_is_set_aside)
{
    expect_tails_are_cut(70000);
}

Test(recovery, writing_goes_on_after_an_unfinished_transaction)
{
    struct site site = prepare(BYTES(INCR MULTI INCR));
    expect_refusal(&site, AOF " --aof-load-truncated no", "*incr.aof at offset 21:*is off*");
    site_start(&site, AOF);
    cr_assert(site_has_logged(&site, "at offset 21; the 36 bytes cut off are kept in cut-"));
    EXPECT(site.client, ":12", "INCR n");
    site_kill(&site);
    site_start(&site, AOF " --aof-load-truncated no");
    EXPECT(site.client, "\"12\"", "GET n");
    site_stop(&site);
}

Test(recovery, damage_in_the_middle_stops_the_start)
{
    const struct bytes damaged[] = {
        BYTES(INCR "garbage\r\n" INCR),
        BYTES(INCR "\0\0\0\0" INCR),
        BYTES(INCR "*2\r\n$4\r\nINCR\r\n$999\r\nn\r\n" INCR),
        BYTES(INCR "*2\r\n$3\r\nINCR\r\n$1\r\nn\r\n" INCR),
        BYTES(INCR "*2\r\n$4\r\nINKR\r\n$1\r\nn\r\n" INCR),
        BYTES(INCR "*2\r\n$6\r\nSELECT\r\n$2\r\n99\r\n" INCR),
        BYTES(INCR "*1\r\n$8\r\nSHUTDOWN\r\n" INCR),
        BYTES(INCR EXEC INCR),
    };
    struct site site = prepare(BYTES(""));
    for (size_t i = 0; i < COUNT_OF(damaged); i++) {
        file_write(site_path(&site, FIRST_INCREMENT), damaged[i]);
        expect_refusal(&site, AOF, "*appendonly.aof.1.incr.aof at offset 21:*redis-check-aof*");
    }
}

static void expect_damage_is_refused(const char *name, const char *flags, const char *pattern)
{
    /* The torn tail would be cut if the start got so far. */
    struct site site = prepare(BYTES(INCR "*2"));
    const char *path = site_path(&site, name);
    struct buffer file = {0};
    file_read(path, &file);
    const size_t sizes[] = {0, 3, file.size / 2, file.size - 1};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        file_write(path, (struct bytes){file.data, sizes[i]});
        expect_refusal(&site, flags, pattern);
    }
    char *value = memmem(file.data, file.size, "findable", strlen("findable"));
    cr_assert(value);
    *value = 'm';
    file_write(path, buffer_bytes(&file));
    expect_refusal(&site, flags, pattern);
    buffer_free(&file);
}

Test(recovery, a_damaged_dump_stops_the_start)
{
    expect_damage_is_refused("dump.rdb", "", "*dump.rdb at offset *backup*");
}

Test(recovery, a_damaged_base_stops_the_start)
{
    expect_damage_is_refused(FIRST_BASE, AOF, "*1.base.rdb at offset *backup*");
}

Test(recovery, a_missing_part_or_a_bad_manifest_stops_the_start)
{
    struct site site = prepare(BYTES(INCR));
    cr_assert_eq(unlink(site_path(&site, FIRST_INCREMENT)), 0);
    expect_refusal(&site, AOF, "*cannot open appendonly.aof.1.incr.aof*");
    file_write(site_path(&site, MANIFEST), BYTES("file a seq\n"));
    expect_refusal(&site, AOF, "*appendonly.aof.manifest at line 1*");
    cr_assert_eq(unlink(site_path(&site, MANIFEST)), 0);
    expect_refusal(&site, AOF, "*parts of an AOF but no appendonly.aof.manifest*");
}

Test(recovery, a_second_server_on_the_same_files_is_refused)
{
    struct site site = {0};
    site_start(&site, AOF " --save '3600 1'");
    expect_refusal(&site, AOF " --save ''", "*in use by another server*");
    expect_refusal(&site, "", "*dump.rdb*in use by another server*");

    struct site neighbour = {site.options};
    site_start(&neighbour, AOF " --save '3600 1' --dbfilename other.rdb --appenddirname other");
    site_stop(&neighbour);
    site_stop(&site);
}

Test(recovery, a_deadline_that_has_passed_does_not_change_the_replay)
{
    struct site site = prepare(BYTES("*3\r\n$9\r\nPEXPIREAT\r\n$1\r\nn\r\n$1\r\n5\r\n" INCR
                                     "*2\r\n$7\r\nPERSIST\r\n$1\r\nn\r\n"
                                     "*3\r\n$9\r\nPEXPIREAT\r\n$4\r\ntext\r\n$1\r\n5\r\n"));
    site_start(&site, AOF);
    EXPECT(site.client, "[\"11\" nil]", "MGET n text");
    EXPECT(site.client, ":3", "APPEND text new");
    site_kill(&site);
    site_start(&site, AOF);
    EXPECT(site.client, "[\"11\" \"new\"]", "MGET n text");
    site_stop(&site);
}
