/* A container or a service often sees every CPU of its host, but has a quota of a few. */
#include "runtime/sizes.h"
#include "runtime/threads/team.h"

#include <stdio.h>
#include <string.h>

enum { LINE = 4096 };

/* How many of up to two numbers the file begins with. */
static int read_numbers(const char *root, const char *mount, const char *group, const char *name,
                        long *first, long *second) {
    char path[2 * LINE];
    snprintf(path, sizeof path, "%s/sys/fs/cgroup%s%s/%s", root, mount, group, name);
    FILE *file = fopen(path, "re");
    int count = file ? fscanf(file, "%ld %ld", first, second) : 0;
    if (file) fclose(file);
    return count;
}

/* The tightest of a group and those above it. A container's own group is at the top. */
static size_t tightest(const char *root, int version, char *group, size_t cpus) {
    for (char *end = group + strlen(group); end; end = strrchr(group, '/')) {
        long quota = 0, period = 0, unused;
        *end = 0;
        if (version == 2) read_numbers(root, "", group, "cpu.max", &quota, &period);
        for (int i = 0; version == 1 && i < 2 && !period; i++) {
            const char *mount = i ? "/cpu,cpuacct" : "/cpu";
            read_numbers(root, mount, group, "cpu.cfs_quota_us", &quota, &unused);
            read_numbers(root, mount, group, "cpu.cfs_period_us", &period, &unused);
        }
        if (quota > 0 && period > 0)
            cpus = mck_min(cpus, mck_ceil_div((size_t)quota, (size_t)period));
    }
    return cpus;
}

size_t mck_within_quota(const char *root, size_t cpus) {
    char line[LINE] = "";
    cpus = tightest(root, 2, line, cpus);
    snprintf(line, sizeof line, "%s/proc/self/cgroup", root);
    FILE *groups = fopen(line, "re");
    while (groups && fgets(line, sizeof line, groups)) { /* number:controllers:group */
        line[strcspn(line, "\n")] = 0;
        char *controllers = strchr(line, ':');
        char *group = controllers ? strchr(controllers + 1, ':') : NULL;
        if (!group) continue;
        int version = group == controllers + 1 ? 2 : 1;
        *controllers = *group = ',';
        if (version == 2 || strstr(controllers, ",cpu,"))
            cpus = tightest(root, version, group + 1, cpus);
    }
    if (groups) fclose(groups);
    return cpus;
}
