// The store keeps its share of the memory with any size of page, and frees no part of a huge one.
#include "common/rng.h"
#include "common/util.h"
#include "server/store/state.h"
#include "tests/unit/store/fixture.h"
#include "tests/unit/unit.h"

#include <assert.h>
#include <fcntl.h>
#include <linux/kernel-page-flags.h>
#include <unistd.h>

static const size_t LIMIT_BYTES = 32 * FIXTURE_MIB;

// The system's own, if that is larger.
static struct fixture fixture_with_pages(size_t page_bytes, enum store_eviction eviction) {
    return fixture_open(
        (struct store_config){.memory_bytes = LIMIT_BYTES,
                              .threads = 1,
                              .slot_count = 64,
                              .seed = 1,
                              .eviction = eviction,
                              .page_bytes = MAX_OF(page_bytes, (size_t)sysconf(_SC_PAGESIZE))});
}

static void nothing_is_evicted_below_the_manuals_share(void) {
    // Just over the largest record of a segment, and over each of the first pages.
    const size_t sizes_kib[] = {16, 20, 32, 52, 64, 103, 128, 192, 205, 256};
    for (size_t page_kib = 4; page_kib <= 64; page_kib *= 4) {
        for (size_t i = 0; i < COUNT_OF(sizes_kib); i++) {
            struct fixture fixture = fixture_with_pages(page_kib * FIXTURE_KIB, STORE_EVICT_ALL);
            for (uint64_t number = 0; !fixture_stats(&fixture).evictions; number++) {
                CU_ASSERT_FATAL(fixture_put(&fixture, number, sizes_kib[i] * FIXTURE_KIB, 0));
            }
            size_t used_bytes = fixture_stats(&fixture).used_bytes;
            CU_ASSERT(used_bytes > LIMIT_BYTES / 100 * 70 && used_bytes <= LIMIT_BYTES);
            store_free(fixture.store);
        }
    }
}

static void resized_items_keep_their_values_and_give_their_room_back(void) {
    const size_t mean_bytes = 40 * FIXTURE_KIB;
    const size_t count = LIMIT_BYTES / 100 * 65 / mean_bytes;
    struct fixture fixture = fixture_with_pages(64 * FIXTURE_KIB, STORE_EVICT_NONE);
    int64_t room_bytes = store_pinned_room(fixture.store);
    struct rng rng = {unit_seed()};
    fixture_fill(&fixture, 0, count, mean_bytes);
    for (size_t turn = 0; turn < 10 * count; turn++) {
        CU_ASSERT(fixture_put(&fixture, turn % count, rng_below(&rng, 2 * mean_bytes), 0));
    }
    CU_ASSERT(store_pinned_room(fixture.store) > 0);
    for (uint64_t number = 0; number < count; number++) {
        CU_ASSERT(fixture_get(&fixture, number) && fixture_delete(&fixture, number));
    }
    fixture_maintain(&fixture);
    CU_ASSERT(store_pinned_room(fixture.store) + (int64_t)fixture_stats(&fixture).index_bytes ==
              room_bytes);
    CU_ASSERT(fixture.store->space.heap_bytes == 0);
    store_free(fixture.store);
}

static void a_huge_page_is_a_small_share_of_the_memory(void) {
    struct region region;
    CU_ASSERT(region_map(&region, 1024 * FIXTURE_MIB, 64 * FIXTURE_KIB) && !region.huge_page_bytes);
    region_unmap(&region);
    CU_ASSERT(region_map(&region, 1024 * FIXTURE_MIB, 16 * FIXTURE_KIB));
    CU_ASSERT(region.huge_page_bytes == 32 * FIXTURE_MIB &&
              (uintptr_t)region.base % region.huge_page_bytes == 0);
    region_unmap(&region);
}

// An entry of one of the kernel's tables of pages, or 0 if it is not to be read.
static uint64_t read_entry(const char *path, uint64_t index) {
    uint64_t entry = 0;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd >= 0) {
        entry = pread(fd, &entry, sizeof entry, (off_t)(index * sizeof entry)) > 0 ? entry : 0;
        close(fd);
    }
    return entry;
}

// The physical page at an address. 0 if there is none, or for any user but root.
static uint64_t frame_at(const struct space *space, const uint8_t *address) {
    uint64_t entry = read_entry("/proc/self/pagemap", (uintptr_t)address / space->page_bytes);
    return entry >> 63 ? entry & ((UINT64_C(1) << 55) - 1) : 0;
}

// Only a whole huge page has a tail page half-way through its aligned run of frames.
static bool is_in_huge_page(const struct space *space, uint64_t frame) {
    uint64_t frames = space->region.huge_page_bytes / space->page_bytes;
    uint64_t flags = read_entry("/proc/kpageflags", frame - frame % frames + frames / 2);
    return frame && flags >> KPF_THP & 1 && flags >> KPF_COMPOUND_TAIL & 1;
}

struct huge_pages {
    size_t whole;
    size_t split, kept; // of those with a hole
};

static struct huge_pages count_huge_pages(const struct space *space) {
    struct huge_pages count = {0};
    size_t step = space->region.huge_page_bytes;
    for (size_t start = 0; step && start + step <= space->arena_bytes; start += step) {
        size_t resident_bytes = 0;
        bool is_huge = false;
        for (size_t offset = start; offset < start + step; offset += space->segment_bytes) {
            uint64_t frame = frame_at(space, space->arena + offset);
            resident_bytes += frame ? space->segment_bytes : 0;
            is_huge |= is_in_huge_page(space, frame);
        }
        count.whole += is_huge && resident_bytes == step;
        count.kept += is_huge && resident_bytes < step;
        count.split += !is_huge && resident_bytes && resident_bytes < step;
    }
    return count;
}

static void the_kernel_keeps_nothing_of_a_freed_segment(void) {
    const size_t count = 27000;
    struct fixture fixture = fixture_with_pages(0, STORE_EVICT_ALL);
    fixture_fill(&fixture, 0, count, 1000);
    if (!count_huge_pages(&fixture.store->space).whole) {
        puts("skipped: this needs root and transparent huge pages");
        store_free(fixture.store);
        return;
    }
    // This empties segments all over the arena, and large records then take their share.
    for (uint64_t number = 0; number < count; number++) {
        if (number / 500 % 2) {
            fixture_delete(&fixture, number);
        }
    }
    fixture_fill(&fixture, count, count + 14, FIXTURE_MIB);
    struct huge_pages after = count_huge_pages(&fixture.store->space);
    CU_ASSERT(after.split > 0 && after.kept == 0);
    store_free(fixture.store);
}

static void nor_of_a_mapping_that_shrinks(void) {
    struct fixture fixture = fixture_with_pages(0, STORE_EVICT_ALL);
    const struct space *space = &fixture.store->space;
    size_t size_bytes = 32 * FIXTURE_MIB;
    uint8_t *base = system_pages_map(size_bytes);
    assert(base);
    // It ends one page into a huge one.
    size_t new_bytes = 20 * FIXTURE_MIB - (uintptr_t)base % (2 * FIXTURE_MIB) + space->page_bytes;
    base[new_bytes - 1] = 1;
    bool was_huge = space->region.huge_page_bytes &&
                    is_in_huge_page(space, frame_at(space, base + new_bytes - 1));
    CU_ASSERT_FATAL(system_pages_resize(base, size_bytes, new_bytes) == base);
    if (was_huge) {
        CU_ASSERT(!is_in_huge_page(space, frame_at(space, base + new_bytes - 1)));
    } else {
        puts("skipped: this needs root and transparent huge pages");
    }
    system_pages_unmap(base, new_bytes);
    store_free(fixture.store);
}

UNIT_MAIN("store pages", UNIT(nothing_is_evicted_below_the_manuals_share),
          UNIT(resized_items_keep_their_values_and_give_their_room_back),
          UNIT(a_huge_page_is_a_small_share_of_the_memory),
          UNIT(the_kernel_keeps_nothing_of_a_freed_segment), UNIT(nor_of_a_mapping_that_shrinks))
