/* The ABI's structs, cgroup quotas, a crowded machine, and a fork during a map's first use. */
#include "check.h"
#include "map/recipe.h"
#include "runtime/threads/crowding.h"
#include "runtime/threads/team.h"

#include <sys/stat.h>
#include <unistd.h>

static void test_struct_sizes(void) {
    if (sizeof(void *) != 8) return;
    CHECK(sizeof(mck_map_spec) == 48 && sizeof(mck_map_info) == 88 && sizeof(mck_map_arrays) == 56);
    CHECK(sizeof(mck_rows) == 32 && sizeof(mck_model_info) == 72 && sizeof(mck_examples) == 64);
    CHECK(sizeof(mck_fit_options) == 56 && sizeof(mck_pass) == 64 && sizeof(mck_layer) == 48);
}

#ifdef __linux__
/* `files` are names and contents in turn. */
static size_t quota_with(const char *const *files) {
    char root[] = "cgroups-XXXXXX", path[256];
    CHECK(mkdtemp(root));
    for (const char *const *file = files; *file; file += 2) {
        snprintf(path, sizeof path, "%s/%s", root, file[0]);
        for (char *end = strchr(path, '/'); end; end = strchr(end + 1, '/'))
            *end = 0, mkdir(path, 0700), *end = '/';
        FILE *out = fopen(path, "w");
        CHECK(out && fputs(file[1], out) >= 0 && !fclose(out));
    }
    size_t cpus = mck_within_quota(root, 64);
    for (; *files; files += 2) {
        snprintf(path, sizeof path, "%s/%s", root, files[0]);
        for (char *end; !remove(path) && (end = strrchr(path, '/'));) *end = 0;
    }
    return cpus;
}
#define QUOTA(...) quota_with((const char *[]){__VA_ARGS__, NULL})

static void test_quotas(void) {
    CHECK(QUOTA("sys/fs/cgroup/cpu.max", "max 100000\n") == 64);
    CHECK(QUOTA("sys/fs/cgroup/cpu.max", "250000 100000\n") == 3);
    CHECK(QUOTA("proc/self/cgroup", "0::/a/b\n", "sys/fs/cgroup/a/cpu.max", "2 1",
                "sys/fs/cgroup/a/b/cpu.max", "5 1") == 2);
    CHECK(QUOTA("proc/self/cgroup", "3:cpuset:/x\n2:cpu,cpuacct:/job\n",
                "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us", "400",
                "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us", "100") == 4);
    CHECK(QUOTA("proc/self/cgroup", "1:cpu:/\n", "sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us", "100") == 64);
}
#endif

static void test_crowding(void) {
    mck_note_crowding(8, 0.79, 0, 0.1), mck_note_crowding(8, 0, 0.1, 0.101);
    CHECK(mck_uncrowded(8, 0.11) == 8);
    mck_note_crowding(8, 0.75, 1, 1.1);
    CHECK(mck_uncrowded(8, 1.11) == 7 && mck_uncrowded(4, 1.11) == 4 &&
          mck_uncrowded(8, 1.25) == 8);
    mck_note_crowding(8, 0.05, 2, 2.1);
    CHECK(mck_uncrowded(8, 2.2) == 1 && mck_uncrowded(8, 5) == 8);
}

/* This is the state that a child inherits. */
static void test_a_lock_held_by_another_process(void) {
    mck_map *map;
    float x = 1, features[2];
    OK(mck_map_declare(&map, MCK_RBF,
                       &(mck_map_spec){.n_features = 1, .n_components = 2, .sigma = 1}, 0,
                       &(mck_given){0}));
    map->generator = (long)getpid() + 1;
    OK(mck_map_transform(map, &(mck_rows){&x, MCK_F32, 1, 1}, features, 1));
    CHECK(fabs(hypot(features[0], features[1]) - 1) < 1e-6);
    mck_map_free(map);
}

int main(void) {
    skip_without_isa();
    test_struct_sizes();
#ifdef __linux__
    test_quotas();
#endif
    test_crowding();
    test_a_lock_held_by_another_process();
    return 0;
}
