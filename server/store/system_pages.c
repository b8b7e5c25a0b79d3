// When part of a transparent huge page is unmapped, the kernel keeps all of it until memory runs
// short. That part has left the resident size, but still counts against the machine and the control
// group. So a huge page is split before any part of it is freed.
#include "server/store/system_pages.h"

#include <assert.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    MIB = 1024 * 1024,
    LEAST_HUGE_MAPPING_BYTES = 16 * MIB, // a smaller one fits the TLB as it is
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

// Splits the huge pages at both ends of what is about to be freed, and may lose what they hold of
// it. MADV_FREE frees nothing yet, but unlike MADV_DONTNEED it splits at once.
static void split_ends(uint8_t *start, size_t size_bytes) {
    size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    madvise(start, page_bytes, MADV_FREE);
    madvise(start + size_bytes - page_bytes, page_bytes, MADV_FREE);
}

static bool wants_huge_pages(size_t size_bytes) {
    return size_bytes >= LEAST_HUGE_MAPPING_BYTES;
}

void *system_pages_map(size_t size_bytes) {
    return map(size_bytes, 0, wants_huge_pages(size_bytes) ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

// The kernel joins neighbouring mappings, so one huge page may span two.
void system_pages_unmap(void *base, size_t size_bytes) {
    if (wants_huge_pages(size_bytes)) {
        split_ends(base, size_bytes);
    }
    munmap(base, size_bytes);
}

void *system_pages_resize(void *base, size_t size_bytes, size_t new_bytes) {
    if (wants_huge_pages(size_bytes) != wants_huge_pages(new_bytes)) {
        return NULL;
    }
    if (wants_huge_pages(size_bytes) && new_bytes < size_bytes) {
        split_ends((uint8_t *)base + new_bytes, size_bytes - new_bytes);
    }
    void *at = mremap(base, size_bytes, new_bytes, MREMAP_MAYMOVE);
    return at == MAP_FAILED ? NULL : at;
}

static size_t choose_huge_page_bytes(size_t size_bytes, size_t page_bytes) {
    size_t bytes = page_bytes / sizeof(uint64_t) * page_bytes; // what one page table maps
    bool is_small = bytes <= SMALL_HUGE_PAGE_BYTES || bytes <= size_bytes / LEAST_HUGE_PAGES;
    return is_small && wants_huge_pages(size_bytes) ? bytes : 0;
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
        split_ends(start, size_bytes);
    }
    madvise(start, size_bytes, MADV_DONTNEED);
}
