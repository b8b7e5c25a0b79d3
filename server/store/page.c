// Keeps the chains of one page.
#include "server/store/page.h"

#include <assert.h>

static struct bucket *chain_last(struct page *page, struct bucket *bucket) {
    while (bucket->next) {
        bucket = page_next(page, bucket);
    }
    return bucket;
}

static struct bucket *extend_chain(struct page *page, struct bucket *last) {
    struct bucket *buckets = page_buckets(page);
    for (unsigned number = page->bucket_count; number + 1 < page->used_lines; number++) {
        if (buckets[number].count == 0) {
            last->next = (uint16_t)number;
            return &buckets[number];
        }
    }
    return NULL;
}

bool page_add(struct page *page, struct page_entry entry) {
    struct bucket *bucket = chain_last(page, page_chain(page, entry.position));
    if (bucket->count == BUCKET_ENTRIES) {
        bucket = extend_chain(page, bucket);
        if (!bucket) {
            return false;
        }
    }
    bucket->tags[bucket->count] = entry.tag;
    bucket->refs[bucket->count++] = entry.ref;
    page->count++;
    return true;
}

static struct bucket *locate(struct page *page, struct page_entry entry, unsigned *place) {
    for (struct bucket *bucket = page_chain(page, entry.position);;
         bucket = page_next(page, bucket)) {
        assert(bucket);
        for (unsigned matches = bucket_match(bucket, entry.tag); matches; matches &= matches - 1) {
            *place = (unsigned)__builtin_ctz(matches);
            if (bucket->refs[*place] == entry.ref) {
                return bucket;
            }
        }
    }
}

uint32_t *page_find(struct page *page, struct page_entry entry) {
    unsigned place;
    struct bucket *bucket = locate(page, entry, &place);
    return &bucket->refs[place];
}

void page_remove(struct page *page, struct page_entry entry) {
    unsigned place;
    struct bucket *bucket = locate(page, entry, &place);
    struct bucket *before_last = NULL;
    struct bucket *last = page_chain(page, entry.position);
    while (last->next) {
        before_last = last;
        last = page_next(page, last);
    }
    last->count--;
    bucket->tags[place] = last->tags[last->count];
    bucket->refs[place] = last->refs[last->count];
    if (last->count == 0 && before_last) {
        before_last->next = 0;
    }
    page->count--;
}

size_t page_list(const struct space *space, struct page *page, uint32_t *refs) {
    size_t count = 0;
    for (unsigned number = 0; number + 1 < page->used_lines; number++) {
        const struct bucket *bucket = &page_buckets(page)[number];
        for (unsigned place = 0; place < bucket->count; place++) {
            refs[count++] = bucket->refs[place];
            __builtin_prefetch(space_record(space, bucket->refs[place])->rest);
        }
    }
    return count;
}

uint32_t page_lines_for(const struct page *head, const struct page_entry *entries, size_t count) {
    uint16_t lengths[PAGE_MAX_BUCKETS] = {0};
    uint32_t lines = 1 + head->bucket_count;
    for (size_t i = 0; i < count; i++) {
        unsigned before =
            lengths[bucket_number(entries[i].position, head->depth, head->bucket_count)]++;
        lines += before > 0 && before % BUCKET_ENTRIES == 0;
    }
    return lines;
}

void page_fill(struct page *page, const struct page_entry *entries, size_t count) {
    memset(page_buckets(page), 0, (page->used_lines - 1) * sizeof(struct bucket));
    page->count = 0;
    for (size_t i = 0; i < count; i++) {
        bool added = page_add(page, entries[i]);
        assert(added);
    }
}

static uint64_t divide_up(uint64_t dividend, uint64_t divisor) {
    return (dividend + divisor - 1) / divisor;
}

uint64_t page_chain_end(const struct page *page, uint32_t position) {
    uint64_t next = bucket_number(position, page->depth, page->bucket_count) + 1;
    return page->first_position + divide_up(next << (32 - page->depth), page->bucket_count);
}
