// Memory that comes straight from the kernel, and goes back to it in full.
#pragma once

#include "common/bytes.h"

// Memory that is resident only where it has been touched, in huge pages if it is large enough.
struct region {
    uint8_t *base;
    size_t size_bytes;
    size_t huge_page_bytes; // 0 if it has none
    struct bytes mapping;   // with the room that it took to align `base`
    bool has_holes;
};

// Returns false if the system has no memory. Call region_unmap whatever the result.
bool region_map(struct region *region, size_t size_bytes, size_t page_bytes);
void region_unmap(struct region *region);

// Gives whole pages back to the system. They stay mapped.
void region_give_back(struct region *region, uint8_t *start, size_t size_bytes);

// A mapping that munmap and mremap free in full, because it has no huge page. NULL if the system
// has no memory.
void *system_pages_map(size_t size_bytes);
