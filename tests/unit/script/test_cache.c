// Which scripts the cache keeps, and its tickets.
#include "common/util.h"
#include "server/script/cache.h"
#include "server/script/limits.h"
#include "tests/unit/unit.h"

#include <pthread.h>

static struct digest digest_for(size_t number) {
    return digest_of(bytes_of(&number, sizeof number));
}

static bool add(struct script_cache *cache, size_t number, bool loaded,
                struct script_ticket *ticket) {
    struct digest digest = digest_for(number);
    return script_cache_add(cache, &digest, bytes_of(&number, sizeof number), loaded, ticket);
}

static bool has(struct script_cache *cache, size_t number) {
    struct digest digest = digest_for(number);
    return script_cache_find(cache, &digest, NULL);
}

static void the_least_recently_used_eval_goes_first(void) {
    struct script_cache *cache = script_cache_new();
    struct script_ticket used, unused;
    add(cache, 0, true, NULL);
    add(cache, 1, false, &used);
    add(cache, 2, false, &unused);
    for (size_t i = 3; i < SCRIPT_CACHE_SCRIPTS; i++) {
        add(cache, i, false, NULL);
    }
    CU_ASSERT(script_cache_touch(cache, used));
    CU_ASSERT(add(cache, SCRIPT_CACHE_SCRIPTS, false, NULL));
    CU_ASSERT(has(cache, 0) && has(cache, 1) && !has(cache, 2) && has(cache, 3));
    CU_ASSERT_FALSE(script_cache_touch(cache, unused));
    CU_ASSERT_EQUAL(script_cache_usage(cache).scripts, SCRIPT_CACHE_SCRIPTS);
    script_cache_free(cache);
}

static void only_a_load_displaces_a_loaded_script(void) {
    struct script_cache *cache = script_cache_new();
    struct bytes body = bytes_of(must_calloc(1, SCRIPT_BODY_BYTES), SCRIPT_BODY_BYTES);
    size_t fit = SCRIPT_CACHE_BYTES / SCRIPT_BODY_BYTES;
    for (size_t i = 0; i < fit; i++) {
        struct digest digest = digest_for(i);
        CU_ASSERT(script_cache_add(cache, &digest, body, true, NULL));
    }
    CU_ASSERT_FALSE(add(cache, fit, false, NULL));
    CU_ASSERT(add(cache, fit, true, NULL));
    CU_ASSERT(!has(cache, 0) && has(cache, 1));
    free((void *)body.data);
    script_cache_free(cache);
}

// Returns non-NULL if a body was ever another script's.
static void *churn(void *cache) {
    bool wrong = false;
    for (size_t i = 0; i < 5000; i++) {
        size_t number = i % 50;
        struct script_ticket ticket;
        add(cache, number, i % 2, &ticket);
        script_cache_touch(cache, ticket);
        struct digest digest = digest_for(number);
        struct script_copy copy;
        if (script_cache_find(cache, &digest, &copy)) {
            wrong |= !bytes_equal(buf_bytes(&copy.body), bytes_of(&number, sizeof number));
            buf_free(&copy.body);
        }
        if (i % 97 == 0) {
            script_cache_flush(cache);
        }
    }
    return wrong ? cache : NULL;
}

static void threads_share_it(void) {
    struct script_cache *cache = script_cache_new();
    pthread_t other;
    pthread_create(&other, NULL, churn, cache);
    CU_ASSERT_PTR_NULL(churn(cache));
    void *wrong;
    pthread_join(other, &wrong);
    CU_ASSERT_PTR_NULL(wrong);
    script_cache_free(cache);
}

UNIT_MAIN("script cache", UNIT(the_least_recently_used_eval_goes_first),
          UNIT(only_a_load_displaces_a_loaded_script), UNIT(threads_share_it))
