// What collections promise besides their elements: order, memory, cursors, sharing between
// threads, and safety from a peer's bytes.
#include "common/rng.h"
#include "common/util.h"
#include "tests/unit/collection/stored.h"
#include "tests/unit/unit.h"

#include <pthread.h>
#include <stdio.h>

#define NAME(number) name_in((char[16]){0}, number)

static struct bytes name_in(char *room, size_t number) {
    return bytes_of(room, (size_t)sprintf(room, "name%06zu", number % 1000000));
}

static void add(struct collection *collection, struct bytes name) {
    if (collection->type == TYPE_LIST) {
        collection_insert(collection, collection_count(collection), name);
    } else {
        collection_put(collection, &(struct element){.name = name, .value = name, .score = 1});
    }
}

static struct stored filled(enum item_type type, size_t count) {
    struct stored stored = {.type = type};
    struct collection collection;
    stored_open(&stored, &collection);
    for (size_t i = 0; i < count; i++) {
        add(&collection, NAME(i));
    }
    stored_commit(&stored, &collection);
    return stored;
}

static void small_ones_have_the_order_of_redis(void) {
    static const char *const ADDED[] = {"10", "-3", "9", "-20", "0", "-21", "11"};
    static const char *const NUMERIC[] = {"-21", "-20", "-3", "0", "9", "10", "11"};
    for (enum item_type type = TYPE_HASH; type <= TYPE_SET; type++) {
        struct collection collection;
        collection_open(&collection, type, (struct bytes){0}, NULL);
        for (size_t i = 0; i < 2 * COUNT_OF(ADDED); i++) {
            add(&collection, bytes_of_text(ADDED[i % COUNT_OF(ADDED)]));
        }
        for (size_t i = 0; i < COUNT_OF(ADDED); i++) {
            CU_ASSERT(bytes_equal(collection_at(&collection, i).name,
                                  bytes_of_text((type == TYPE_SET ? NUMERIC : ADDED)[i])));
        }
        collection_close(&collection);
    }
}

static void memory_follows_the_elements(void) {
    static const size_t MOST_EACH[] = {
        [TYPE_HASH] = 28, [TYPE_SET] = 16, [TYPE_ZSET] = 36, [TYPE_LIST] = 13};
    struct rng rng = {unit_seed()};
    for (enum item_type type = TYPE_HASH; type < TYPE_COUNT; type++) {
        struct stored stored = filled(type, 50000);
        CU_ASSERT(object_bytes(stored.object) < 50000 * MOST_EACH[type]);
        CU_ASSERT(object_bytes(stored.object) > object_image_bytes(stored.object));
        struct collection collection;
        stored_open(&stored, &collection);
        while (collection_count(&collection) > 1000) {
            collection_cut(&collection, rng_below(&rng, collection_count(&collection)), 1);
        }
        stored_commit(&stored, &collection);
        CU_ASSERT(object_bytes(stored.object) < 1000 * 2 * MOST_EACH[type]);
        stored_open(&stored, &collection);
        collection_cut(&collection, 5, 990);
        stored_commit(&stored, &collection);
        CU_ASSERT(!stored.object && stored.packed.size && stored.patch_bytes < 8);
        stored_free(&stored);
    }
}

static void small_elements_beside_a_huge_one_share_leaves(void) {
    static const uint8_t HUGE_NAME[5000];
    struct stored stored = filled(TYPE_LIST, 1);
    struct collection collection;
    stored_open(&stored, &collection);
    add(&collection, bytes_of(HUGE_NAME, sizeof HUGE_NAME));
    for (size_t i = 1; i <= 5000; i++) {
        collection_insert(&collection, i, NAME(i));
        collection_insert(&collection, i + 2, NAME(i));
    }
    stored_commit(&stored, &collection);
    CU_ASSERT(object_bytes(stored.object) < 10000 * 20);
    stored_free(&stored);
}

static void names_bound_a_sorted_set_with_one_score(void) {
    for (size_t count = 20; count <= 20000; count *= 1000) {
        struct stored stored = filled(TYPE_ZSET, count);
        struct collection collection;
        stored_open(&stored, &collection);
        for (size_t i = 0; i < count; i += 7) {
            CU_ASSERT_EQUAL(collection_rank_of_name(&collection, NAME(i), false), i);
            CU_ASSERT_EQUAL(collection_rank_of_name(&collection, NAME(i), true), i + 1);
        }
        CU_ASSERT_EQUAL(collection_rank_of_name(&collection, bytes_of_text("name"), true), 0);
        CU_ASSERT_EQUAL(collection_rank_of_name(&collection, bytes_of_text("z"), false), count);
        collection_close(&collection);
        stored_free(&stored);
    }
}

static void a_scan_survives_changes_and_a_move_to_the_copy(void) {
    struct stored stored = filled(TYPE_ZSET, 3000);
    unsigned seen[3000] = {0};
    uint64_t cursor = 0;
    size_t calls = 0;
    do {
        struct collection collection;
        struct walk walk;
        collection_open(&collection, TYPE_ZSET, (struct bytes){0},
                        calls % 2 ? stored.copy : stored.object);
        cursor = collection_scan(&collection, &walk, cursor, 10);
        CU_ASSERT(walk.left <= 10 && !(cursor >> COLLECTION_CURSOR_BITS));
        for (struct element element; walk_next(&walk, &element);) {
            char text[16] = "";
            memcpy(text, element.name.data, element.name.size);
            size_t number = strtoul(text + 4, NULL, 10);
            seen[number % 3000] += number < 3000;
        }
        collection_close(&collection);
        stored_open(&stored, &collection);
        add(&collection, NAME(5000 + calls));
        collection_remove(&collection, NAME(5000 + calls / 2));
        stored_commit(&stored, &collection);
    } while (cursor && ++calls < 1000);
    for (size_t i = 0; i < COUNT_OF(seen); i++) {
        CU_ASSERT_EQUAL(seen[i], 1);
    }
    stored_free(&stored);
}

static void freeing_takes_bounded_steps(void) {
    struct stored stored = filled(TYPE_ZSET, 20000);
    size_t size = object_bytes(stored.object);
    while (!object_free_some(stored.object, 10000)) {
        size_t freed = size - object_bytes(stored.object);
        CU_ASSERT(freed >= 10000 && freed < 14000);
        size -= freed;
    }
    CU_ASSERT(size < 14000);
    object_free(stored.copy);
}

static void undo_restores_a_borrowed_object(void) {
    struct stored stored = filled(TYPE_ZSET, 500);
    struct collection collection;
    stored_open(&stored, &collection);
    CU_ASSERT(collection_prepare(&collection, &(struct collection_plan){2, 99999, 99999}));
    add(&collection, NAME(777));
    collection_cut(&collection, 10, 100);
    CU_ASSERT(!object_equal(stored.object, stored.copy));
    collection_undo(&collection);
    collection_close(&collection);
    CU_ASSERT(object_equal(stored.object, stored.copy));
    stored_free(&stored);
}

static void *empty_and_free(void *object) {
    struct collection collection;
    collection_open(&collection, TYPE_HASH, (struct bytes){0}, object);
    size_t removed = 0;
    for (size_t i = 0; i < 5000; i += 3) {
        removed += collection_remove(&collection, NAME(i));
    }
    collection_close(&collection);
    while (!object_free_some(object, 2000)) {
    }
    return removed == 1667 ? NULL : object;
}

static void clones_belong_to_their_threads(void) {
    struct stored stored = filled(TYPE_HASH, 5000);
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        pthread_create(&threads[i], NULL, empty_and_free, object_clone(stored.object));
    }
    CU_ASSERT_PTR_NULL(empty_and_free(stored.object));
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        void *failure = NULL;
        pthread_join(threads[i], &failure);
        CU_ASSERT_PTR_NULL(failure);
    }
    object_free(stored.copy);
}

static void malformed_bytes_are_refused(void) {
    static const struct {
        enum item_type type;
        const char *packed, *patch;
    } ROWS[] = {
        {TYPE_SET, "\5abc", "\1\5abc"},                  // cut short
        {TYPE_HASH, "\1a", "\2\1\1a\1b"},                // no value; a list's change
        {TYPE_ZSET, "\1a\2\x7f\xf8", "\1\1a\2\x7f\xf8"}, // NaN
        {TYPE_ZSET, "\1a\t123456789", "\4\xc8\1\x65"},   // a long score; a cut past the end
        {TYPE_LIST, "\x80", "\3\xac\2\1a"},              // half a size; a rank past the end
        {TYPE_LIST, "\2a", "\5"},                        // cut short; no such change
    };
    for (size_t i = 0; i < COUNT_OF(ROWS); i++) {
        struct collection collection;
        CU_ASSERT(!collection_open(&collection, ROWS[i].type, bytes_of_text(ROWS[i].packed), NULL));
        CU_ASSERT_EQUAL(collection_count(&collection), 0);
        struct stored stored = filled(ROWS[i].type, 300);
        CU_ASSERT(!object_apply(stored.copy, bytes_of_text(ROWS[i].patch)));
        stored_free(&stored);
    }
    static const char *const IMAGES[] = {"\1\1\4\1a\1b", "\2\1\4\1a\1b", "\2\1\2\1a\2\1b",
                                         "\2\1\3"};
    for (size_t i = 0; i < COUNT_OF(IMAGES); i++) {
        struct object *object = object_new(TYPE_SET);
        CU_ASSERT(!object_read_image(object, bytes_of_text(IMAGES[i])));
        object_free(object);
    }
}

UNIT_MAIN("object", UNIT(small_ones_have_the_order_of_redis), UNIT(memory_follows_the_elements),
          UNIT(small_elements_beside_a_huge_one_share_leaves),
          UNIT(names_bound_a_sorted_set_with_one_score),
          UNIT(a_scan_survives_changes_and_a_move_to_the_copy), UNIT(freeing_takes_bounded_steps),
          UNIT(undo_restores_a_borrowed_object), UNIT(clones_belong_to_their_threads),
          UNIT(malformed_bytes_are_refused))
