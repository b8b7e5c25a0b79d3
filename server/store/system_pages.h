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

// A mapping of whole pages for one record. NULL if the system has no memory.
void *system_pages_map(size_t size_bytes);
void system_pages_unmap(void *base, size_t size_bytes);

// Keeps the pages, but not their contents. Returns the new base, or NULL if the mapping cannot take
// that size, and is then still to be unmapped.
void *system_pages_resize(void *base, size_t size_bytes, size_t new_bytes);
