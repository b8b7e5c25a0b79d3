// Hands out room in blobs.
#include "common/blob.h"

#include "common/huge_block.h"

static struct blob *blob_new(size_t size) {
    struct blob *blob = huge_block_advise(malloc(sizeof *blob + size), size);
    if (blob) {
        blob->references = 1;
    }
    return blob;
}

struct blob *blob_adopt(void *memory, size_t size) {
    struct blob *blob = realloc(memory, sizeof *blob + size);
    if (blob) {
        memmove(blob->data, blob, size);
        blob->references = 1;
    }
    return blob;
}

uint8_t *blob_take(struct blob_pool *pool, size_t size, struct blob **holder) {
    if (size > BLOB_SHARED_BYTES / 4) {
        *holder = blob_new(size);
        return *holder ? (*holder)->data : NULL;
    }
    if (pool->current && pool->current->references == 1) {
        pool->used_bytes = 0;
    } else if (!pool->current || pool->used_bytes + size > BLOB_SHARED_BYTES) {
        blob_pool_free(pool);
        pool->current = blob_new(BLOB_SHARED_BYTES);
        if (!pool->current) {
            *holder = NULL;
            return NULL;
        }
    }
    *holder = blob_retain(pool->current);
    pool->used_bytes += size;
    return pool->current->data + pool->used_bytes - size;
}

void blob_pool_free(struct blob_pool *pool) {
    blob_release(pool->current);
    *pool = (struct blob_pool){0};
}
