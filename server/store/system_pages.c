// When part of a transparent huge page is unmapped, the kernel keeps all of it until memory runs
// short. That part has left the resident size, but still counts against the machine and the control
// group. So nothing here frees part of a huge page.
#include "server/store/system_pages.h"

#include <assert.h>
#include <sys/mman.h>

enum {
    MIB = 1024 * 1024,
    LEAST_HUGE_REGION_BYTES = 16 * MIB, // a smaller one fits the TLB as it is
    // One touch makes a whole huge page resident, before the store has counted the rest of it. With
    // pages of 64 KiB that is 512 MiB, so a larger one than this must be a small share.
    SMALL_HUGE_PAGE_BYTES = 2 * MIB,
    LEAST_HUGE_PAGES = 32,
};

static void *map(size_t size_bytes, int flags, int advice) {
    void *at =
        mmap(NULL, size_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    if (at == MAP_FAILED) {
        return NULL;
    }
    madvise(at, size_bytes, advice);
    return at;
}

// The kernel joins neighbouring mappings, so one huge page could span several.
void *system_pages_map(size_t size_bytes) {
    return map(size_bytes, 0, MADV_NOHUGEPAGE);
}

static size_t choose_huge_page_bytes(size_t size_bytes, size_t page_bytes) {
    size_t bytes = page_bytes / sizeof(uint64_t) * page_bytes; // what one page table maps
    bool is_small = bytes <= SMALL_HUGE_PAGE_BYTES || bytes <= size_bytes / LEAST_HUGE_PAGES;
    return is_small && size_bytes >= LEAST_HUGE_REGION_BYTES ? bytes : 0;
}

bool region_map(struct region *region, size_t size_bytes, size_t page_bytes) {
    size_t huge_bytes = choose_huge_page_bytes(size_bytes, page_bytes);
    *region = (struct region){.size_bytes = size_bytes, .huge_page_bytes = huge_bytes};
    region->base = map(size_bytes + huge_bytes, MAP_NORESERVE, MADV_NOHUGEPAGE);
    if (!region->base) {
        return false;
    }
    region->mapping = bytes_of(region->base, size_bytes + huge_bytes);
    if (huge_bytes) {
        region->base += -(uintptr_t)region->base % huge_bytes;
        madvise(region->base, size_bytes, MADV_HUGEPAGE);
    }
    return true;
}

void region_unmap(struct region *region) {
    if (region->base) {
        munmap((void *)region->mapping.data, region->mapping.size);
    }
}

void region_give_back(struct region *region, uint8_t *start, size_t size_bytes) {
    assert(start >= region->base && start + size_bytes <= region->base + region->size_bytes);
    if (region->huge_page_bytes && !region->has_holes) {
        // Or the kernel would fill the hole again, to make a huge page. Those that exist stay.
        madvise(region->base, region->size_bytes, MADV_NOHUGEPAGE);
    }
    region->has_holes = true;
    if (size_bytes < region->huge_page_bytes) {
        // This frees nothing yet, but it splits the huge page into ordinary ones at once.
        madvise(start, size_bytes, MADV_FREE);
    }
    madvise(start, size_bytes, MADV_DONTNEED);
}
