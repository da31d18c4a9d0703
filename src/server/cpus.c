/* A quota is found by joining two files:
 *
 *     /proc/self/cgroup      4:cpu,cpuacct:/pod/app          (version 2: "0::/pod/app")
 *     /proc/self/mountinfo   32 31 0:29 /pod /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu,cpuacct
 *                                       root mount point             type          options
 *
 * This process's folder is then /sys/fs/cgroup/cpu/app. */
#include "cpus.h"

#include <sched.h>
#include <unistd.h>

#include "skerry/base/number.h"
#include "skerry/base/text_file.h"

struct mount {
    struct bytes root, point, type, options;
};

static struct mount parse_mount(struct bytes line)
{
    struct mount mount;
    for (int skipped = 0; skipped < 3; skipped++)
        text_take_until(&line, ' ');
    mount.root = text_take_until(&line, ' ');
    mount.point = text_take_until(&line, ' ');
    while (line.size > 0 && !bytes_is(text_take_until(&line, ' '), "-"))
        continue;
    mount.type = text_take_until(&line, ' ');
    text_take_until(&line, ' ');
    mount.options = line;
    return mount;
}

static bool lists_cpu(struct bytes controllers)
{
    while (controllers.size > 0)
        if (bytes_is(text_take_until(&controllers, ','), "cpu"))
            return true;
    return false;
}

/* The process's cgroup as a path below the mount point. It is empty if the mount does not show that
 * cgroup, as in some containers, where the mount point itself is the nearest. */
static struct bytes path_in_mount(struct bytes memberships, const struct mount *mount, bool is_v2)
{
    size_t root_size = bytes_is(mount->root, "/") ? 0 : mount->root.size;
    while (memberships.size > 0) {
        struct bytes path = text_take_until(&memberships, '\n');
        text_take_until(&path, ':');
        struct bytes controllers = text_take_until(&path, ':');
        if ((is_v2 ? controllers.size == 0 : lists_cpu(controllers)) && path.size > root_size &&
            memcmp(path.data, mount->root.data, root_size) == 0 && path.data[root_size] == '/')
            return (struct bytes){path.data + root_size, path.size - root_size};
    }
    return BYTES("");
}

/* The number that is word `index` of a file's first line, or 0. */
static int64_t read_number(struct bytes folder, const char *name, int index)
{
    struct buffer path = {0}, contents = {0};
    buffer_append(&path, folder);
    buffer_printf(&path, "/%s", name);
    int64_t number = 0;
    if (text_file_read(buffer_text(&path), &contents)) {
        struct bytes text = buffer_bytes(&contents);
        struct bytes line = text_take_until(&text, '\n');
        for (; index > 0; index--)
            text_take_until(&line, ' ');
        if (!number_parse_integer(text_take_until(&line, ' '), &number))
            number = 0;
    }
    buffer_free(&path);
    buffer_free(&contents);
    return number;
}

static int64_t quota_of_folder(struct bytes folder, bool is_v2)
{
    int64_t quota_us = read_number(folder, is_v2 ? "cpu.max" : "cpu.cfs_quota_us", 0);
    int64_t period_us =
        is_v2 ? read_number(folder, "cpu.max", 1) : read_number(folder, "cpu.cfs_period_us", 0);
    return quota_us > 0 && period_us > 0 ? (quota_us - 1) / period_us + 1 : INT64_MAX;
}

static int64_t quota_in_mount(struct bytes memberships, const struct mount *mount, bool is_v2)
{
    struct buffer folder = {0};
    buffer_append(&folder, mount->point);
    int64_t least = quota_of_folder(buffer_bytes(&folder), is_v2);
    for (struct bytes path = path_in_mount(memberships, mount, is_v2); path.size > 0;) {
        buffer_append_byte(&folder, '/');
        buffer_append(&folder, text_take_until(&path, '/'));
        int64_t quota = quota_of_folder(buffer_bytes(&folder), is_v2);
        least = MIN(least, quota);
    }
    buffer_free(&folder);
    return least;
}

int64_t cpus_in_cgroup_quota(struct bytes memberships, struct bytes mounts)
{
    int64_t least = INT64_MAX;
    while (mounts.size > 0) {
        struct mount mount = parse_mount(text_take_until(&mounts, '\n'));
        bool is_v2 = bytes_is(mount.type, "cgroup2");
        if (is_v2 || (bytes_is(mount.type, "cgroup") && lists_cpu(mount.options))) {
            int64_t quota = quota_in_mount(memberships, &mount, is_v2);
            least = MIN(least, quota);
        }
    }
    return least;
}

static int64_t cpus_in_affinity(void)
{
    cpu_set_t masks[8]; /* Linux runs on at most 8192 CPUs */
    if (sched_getaffinity(0, sizeof masks, masks) == 0)
        return CPU_COUNT_S(sizeof masks, masks);
    return sysconf(_SC_NPROCESSORS_ONLN);
}

int64_t cpus_usable(void)
{
    int64_t count = cpus_in_affinity();
    struct buffer memberships = {0}, mounts = {0};
    if (text_file_read("/proc/self/cgroup", &memberships) &&
        text_file_read("/proc/self/mountinfo", &mounts)) {
        int64_t quota = cpus_in_cgroup_quota(buffer_bytes(&memberships), buffer_bytes(&mounts));
        count = MIN(count, quota);
    }
    buffer_free(&memberships);
    buffer_free(&mounts);
    return MAX(count, 1);
}
