/* Power cuts: servers are started on what the disk held before each step of a save or a rewrite. */
#include <inttypes.h>
#include <limits.h>

#include "persistence/disk.h"

#define ALWAYS "--appendonly yes --appendfsync always"

enum { FILLER_KEYS = 20 };

static struct disk *start_on_new_disk(struct site *site, const char *flags)
{
    *site = (struct site){0};
    struct disk *disk = disk_attach(site);
    disk->tracks_syncs = true;
    site_start(site, "%s", flags);
    site_fill(site, FILLER_KEYS, 10);
    return disk;
}

/* A write that is refused may still take effect, so only a reply tells the count. */
static void write_once(struct site *site, struct disk *disk)
{
    const struct response *reply = client_call(site->client, "INCR count");
    if (reply->type == RESPONSE_INTEGER)
        disk->acknowledged = reply->integer;
    else
        REQUIRE_RESPONSE(reply, MISCONF);
}

static void write_during_rewrite(struct site *site, struct disk *disk)
{
    EXPECT(site->client, "contains \"started\"", "BGREWRITEAOF");
    do
        write_once(site, disk);
    while (client_info_number(site->client, "aof_rewrite_in_progress"));
    write_once(site, disk);
}

/* The first step of another task shows the disk as it is now. */
static void record_last_step_and_kill(struct site *site, struct disk *disk)
{
    disk_break(DISK_WRITE, "temp-", FAULT_HANG);
    int image_count = disk->image_count;
    disk->steps_to_record = 1;
    client_call(site->client, "BGSAVE SCHEDULE");
    WAIT_UNTIL(disk->image_count > image_count);
    site_kill(site);
}

static bool holds_the_same(const struct image *a, const struct image *b)
{
    bool is_same = a->acknowledged == b->acknowledged && a->file_count == b->file_count;
    for (int i = 0; is_same && i < a->file_count; i++)
        is_same = a->files[i].inode == b->files[i].inode && a->files[i].size == b->files[i].size &&
                  strcmp(a->files[i].path, b->files[i].path) == 0;
    return is_same;
}

static void check_images(const struct disk *disk, const char *flags)
{
    for (int i = 0; i < disk->image_count; i++) {
        const struct image *image = &disk->images[i];
        if (i > 0 && holds_the_same(image, image - 1))
            continue;
        struct site site = disk_restore(image);
        site_start(&site, "%s --threads 1", flags);
        int64_t held = client_call(site.client, "INCRBY count 0")->integer;
        REQUIRE(held >= image->acknowledged,
                "Image %d holds %" PRId64 " writes, of %" PRId64 " acknowledged", i, held,
                image->acknowledged);
        cr_assert_eq(client_call(site.client, "DBSIZE")->integer, FILLER_KEYS + 1);
        site_kill(&site);
    }
}

Test(power, a_cut_at_any_step_of_a_rewrite_loses_nothing)
{
    struct site site;
    struct disk *disk = start_on_new_disk(&site, ALWAYS);
    disk->steps_to_record = INT_MAX;
    write_during_rewrite(&site, disk);
    record_last_step_and_kill(&site, disk);
    cr_assert_geq(disk->image_count, 20);
    check_images(disk, ALWAYS);
}

Test(power, a_cut_at_any_step_of_a_save_leaves_a_whole_snapshot)
{
    struct site site;
    struct disk *disk = start_on_new_disk(&site, "");
    for (int save = 1; save <= 2; save++) {
        EXPECT(site.client, ":1..", "INCR count");
        EXPECT(site.client, "+OK", "SAVE");
        disk->acknowledged = save;
        disk->steps_to_record = INT_MAX;
    }
    record_last_step_and_kill(&site, disk);
    cr_assert_geq(disk->image_count, 10);
    check_images(disk, "");
}

Test(power, a_cut_at_any_step_of_the_first_rewrite_leaves_the_dump_or_the_aof)
{
    struct site site;
    struct disk *disk = start_on_new_disk(&site, "--appendfsync always");
    write_once(&site, disk);
    EXPECT(site.client, "+OK", "SAVE");
    disk->steps_to_record = INT_MAX;
    EXPECT(site.client, "+OK", "CONFIG SET appendonly yes");
    site_await_tasks(&site);
    write_once(&site, disk);
    record_last_step_and_kill(&site, disk);
    cr_assert_geq(disk->image_count, 20);
    check_images(disk, ALWAYS);
}

Test(power, a_cut_after_any_step_of_a_rewrite_has_failed_loses_nothing)
{
    for (int step = 1;; step++) {
        struct site site;
        struct disk *disk = start_on_new_disk(&site, ALWAYS);
        struct fault *fault = disk_break_step(step);
        write_during_rewrite(&site, disk);
        disk_mend(fault);
        bool has_failed = fault->hits > 0;
        cr_assert_eq(site_has_logged(&site, "Rewriting the AOF failed"), has_failed, "%d", step);
        record_last_step_and_kill(&site, disk);
        check_images(disk, ALWAYS);
        if (!has_failed) {
            cr_assert_geq(step, 10);
            return;
        }
    }
}

Test(power, waitaof_secures_a_write_under_any_policy)
{
    struct site site;
    struct disk *disk = start_on_new_disk(&site, "--appendonly yes --appendfsync no");
    write_once(&site, disk);
    EXPECT(site.client, "[:1 :0]", "WAITAOF 1 0 0");
    record_last_step_and_kill(&site, disk);
    check_images(disk, ALWAYS);
}

Test(power, everysec_syncs_without_being_asked)
{
    struct site site;
    struct disk *disk = start_on_new_disk(&site, "--appendonly yes --appendfsync everysec");
    EXPECT(site.client, "[:1 :0]", "WAITAOF 1 0 0");
    struct fault *sync = disk_break(DISK_SYNC_FILE, ".incr.", 0);
    write_once(&site, disk);
    WAIT_UNTIL(sync->hits > 0 && !client_info_number(site.client, "aof_pending_bio_fsync"));
    record_last_step_and_kill(&site, disk);
    check_images(disk, ALWAYS);
}
