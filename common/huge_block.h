// Huge pages for the largest blocks from malloc.
//
// Such a block is mapped afresh each time. Filling it takes a fault for each page, which costs
// several times as much as the copy, and far more in a virtual machine.
#pragma once

#include <malloc.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    HUGE_BLOCK_BYTES = 16 * 1024 * 1024
};

// Returns `block`, which is NULL or has just been allocated with `size` bytes.
static inline void *huge_block_advise(void *block, size_t size) {
    if (size >= HUGE_BLOCK_BYTES && block) {
        size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
        size_t header_bytes = (uintptr_t)block % page_bytes;
        size_t mapped_bytes = header_bytes + malloc_usable_size(block);
        // Only a block with a mapping of its own ends with a page. In the heap the advice would
        // outlast the block, and trimming would free parts of huge pages.
        if (mapped_bytes % page_bytes == 0) {
            madvise((uint8_t *)block - header_bytes, mapped_bytes, MADV_HUGEPAGE);
        }
    }
    return block;
}
