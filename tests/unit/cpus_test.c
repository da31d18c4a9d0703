#include <sys/stat.h>

#include "server/cpus.h"
#include "support/check.h"
#include "support/scratch.h"

static const char *make_cgroup(const char *parent, const char *name)
{
    const char *folder = scratch_path(parent, name);
    cr_assert_eq(mkdir(folder, 0700), 0);
    return folder;
}

static void put(const char *folder, const char *name, const char *text)
{
    file_write(scratch_path(folder, name), bytes_of(text));
}

static int64_t quota(const char *memberships, const char *root, const char *point, const char *kind)
{
    struct buffer mounts = {0};
    buffer_printf(&mounts, "22 1 8:1 / / rw - ext4 /dev/root rw\n");
    buffer_printf(&mounts, "32 22 0:29 %s %s rw shared:9 - %s\n", root, point, kind);
    int64_t cpus = cpus_in_cgroup_quota(bytes_of(memberships), buffer_bytes(&mounts));
    buffer_free(&mounts);
    return cpus;
}

Test(cpus, version_2_takes_the_tightest_quota_on_the_way_up)
{
    const char *v2 = "cgroup2 cgroup2 rw";
    const char *top = scratch_folder();
    const char *pod = make_cgroup(top, "pod");
    const char *app = make_cgroup(pod, "app");
    put(app, "cpu.max", "max 100000\n");
    cr_assert_eq(quota("0::/pod/app\n", "/", top, v2), INT64_MAX);
    put(pod, "cpu.max", "250000 100000\n");
    cr_assert_eq(quota("0::/pod/app\n", "/", top, v2), 3);
    put(app, "cpu.max", "1000 100000\n");
    cr_assert_eq(quota("0::/pod/app\n", "/", top, v2), 1);
    cr_assert_eq(quota("0::/\n", "/", pod, v2), 3, "in a cgroup namespace");
    cr_assert_eq(quota("0::/other\n", "/", top, v2), INT64_MAX);
}

Test(cpus, version_1_reads_the_cpu_controller)
{
    const char *v1 = "cgroup cgroup rw,cpu,cpuacct";
    const char *memberships = "5:cpuset:/other\n4:cpu,cpuacct:/docker/app\n0::/\n";
    const char *top = scratch_folder();
    const char *docker = make_cgroup(top, "docker");
    const char *app = make_cgroup(docker, "app");
    put(app, "cpu.cfs_period_us", "50000\n");
    put(app, "cpu.cfs_quota_us", "-1\n");
    cr_assert_eq(quota(memberships, "/", top, v1), INT64_MAX);
    put(app, "cpu.cfs_quota_us", "200000\n");
    cr_assert_eq(quota(memberships, "/", top, v1), 4);
    cr_assert_eq(quota(memberships, "/docker", docker, v1), 4);
    cr_assert_eq(quota(memberships, "/docker/app", app, v1), 4, "mounted into a container");
    cr_assert_eq(quota(memberships, "/", top, "cgroup cgroup rw,cpuset"), INT64_MAX);
}
