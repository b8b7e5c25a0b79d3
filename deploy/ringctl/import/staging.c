// Builds a large collection under a temporary name.
#include "deploy/ringctl/import/staging.h"

#include "common/monotonic.h"
#include "common/ring.h"
#include "common/util.h"

#include <inttypes.h>
#include <sys/random.h>
#include <unistd.h>
#include <xxhash.h>

enum {
    // The temporary keys outlast a silent source or node by this much.
    LINGER_MS = 60 * 1000,
    // A node ends a script after this long, and renaming a huge collection may take most of it.
    SCRIPT_LIMIT_MS = 10 * 1000,
};

// KEYS are the real name, the temporary one and the marker. ARGV is the command that counts, the
// count and the TTL. The count shows whether the temporary key was evicted or lost between two
// pieces. The TTL comes before the name, so that no failure leaves the real key with the temporary
// TTL.
static const char commit_script[] =
    "if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end "
    "if redis.call(ARGV[1], KEYS[2]) ~= tonumber(ARGV[2]) then return -1 end "
    "local reply = ARGV[3] == '0' and redis.pcall('PERSIST', KEYS[2]) "
    "  or redis.pcall('PEXPIRE', KEYS[2], ARGV[3]) "
    "if type(reply) ~= 'table' then reply = redis.pcall('RENAMENX', KEYS[2], KEYS[1]) end "
    "redis.call('DEL', KEYS[2], KEYS[3]) "
    "return reply";

// A tag that puts a key in `slot`. Every slot has one below 110,000.
static unsigned tag_for(uint16_t slot) {
    char digits[16];
    for (unsigned tag = 0;; tag++) {
        int size = snprintf(digits, sizeof(digits), "%u", tag);
        if (ring_slot_of(bytes_of(digits, (size_t)size)) == slot) {
            return tag;
        }
    }
}

static void choose_names(struct staging *staging) {
    uint64_t random = 0;
    if (getrandom(&random, sizeof(random), 0) != sizeof(random)) {
        random = (uint64_t)monotonic_ms() << 22 ^ (uint64_t)getpid();
    }
    struct bytes key = staging->key;
    (void)snprintf(staging->marker, sizeof(staging->marker), "ringctl-import:{%u}:%016" PRIx64,
                   tag_for(ring_slot_of(key)), (uint64_t)XXH3_64bits(key.data, key.size));
    (void)snprintf(staging->name, sizeof(staging->name), "%s:%016" PRIx64, staging->marker, random);
}

// The TTL of the temporary keys, which must last through the pause after `bytes` were read.
static long long linger_ms(const struct staging *staging, size_t bytes) {
    const struct job *job = staging->target->job;
    return LINGER_MS + job->timeout_ms + (long long)job_cost_ms(job, 0, bytes);
}

static enum staging_result count(struct staging *staging, enum outcome outcome,
                                 const char *detail) {
    job_count(staging->target->job, outcome, staging->key, detail);
    return STAGING_COUNTED;
}

static enum staging_result judge(struct staging *staging, const redisReply *reply) {
    if (target_must_retry(staging->target, reply)) {
        return STAGING_BROKEN;
    }
    return resp_is_error(reply, "") ? count(staging, target_refusal(reply), reply->str)
                                    : STAGING_OK;
}

// Points the marker at this attempt, and removes what an earlier one left.
static enum staging_result claim(struct staging *staging) {
    struct resp *resp = &staging->target->resp;
    choose_names(staging);
    redisReply *old = resp_call(resp, "SET %s %s PX %lld GET", staging->marker, staging->name,
                                linger_ms(staging, 0));
    enum staging_result result = judge(staging, old);
    if (result == STAGING_OK && bytes_start_with(resp_bytes(old), staging->marker)) {
        freeReplyObject(resp_call(resp, "DEL %s", old->str));
    }
    freeReplyObject(old);
    return result;
}

enum staging_result staging_begin(struct staging *staging, struct target *target,
                                  const struct key_type *type, struct bytes key) {
    *staging = (struct staging){.target = target, .type = type, .key = key};
    if (!target_connect(target)) {
        return STAGING_BROKEN;
    }
    // The commit asks again. Asking now saves reading the collection.
    redisReply *exists = resp_call(&target->resp, "EXISTS %b", key.data, key.size);
    enum staging_result result = judge(staging, exists);
    if (result == STAGING_OK) {
        result = exists->integer ? count(staging, OUTCOME_EXISTED, NULL) : claim(staging);
    }
    freeReplyObject(exists);
    return result;
}

// One transaction, since a piece that makes the key must not leave it without a TTL.
static enum staging_result add_piece(struct staging *staging, struct elements piece,
                                     long long ttl_ms) {
    enum {
        REPLIES = 5
    };
    struct resp *resp = &staging->target->resp;
    struct bytes head[] = {bytes_of_text(staging->type->add), bytes_of_text(staging->name)};
    resp_send(resp, "MULTI");
    elements_send(resp, head, COUNT_OF(head), piece);
    resp_send(resp, "PEXPIRE %s %lld", staging->name, ttl_ms);
    resp_send(resp, "PEXPIRE %s %lld", staging->marker, ttl_ms);
    resp_send(resp, "EXEC");
    enum staging_result result = STAGING_OK;
    for (size_t i = 0; i < REPLIES; i++) {
        redisReply *reply = resp_read(resp);
        result = result == STAGING_OK ? judge(staging, reply) : result;
        for (size_t j = 0; result == STAGING_OK && j < reply->elements; j++) {
            result = judge(staging, reply->element[j]);
        }
        freeReplyObject(reply);
    }
    return result;
}

enum staging_result staging_add(struct staging *staging, struct elements elements) {
    if (target_skips(staging->target, staging->key, elements_largest_word(elements))) {
        return STAGING_COUNTED;
    }
    long long ttl_ms = linger_ms(staging, elements_bytes(elements));
    enum staging_result result = STAGING_OK;
    while (result == STAGING_OK && elements.word_count) {
        result = add_piece(staging, elements_take_piece(&elements), ttl_ms);
    }
    return result;
}

enum staging_result staging_commit(struct staging *staging, long long element_count,
                                   int64_t expires_ms) {
    struct resp *resp = &staging->target->resp;
    long long ttl_ms = target_ttl_ms(staging->target, expires_ms);
    if (ttl_ms < 0) {
        return count(staging, OUTCOME_GONE, NULL);
    }
    resp->stream.timeout_ms += SCRIPT_LIMIT_MS;
    redisReply *reply = resp_call(resp, "EVAL %s 3 %b %s %s %s %lld %lld", commit_script,
                                  staging->key.data, staging->key.size, staging->name,
                                  staging->marker, staging->type->measure, element_count, ttl_ms);
    resp->stream.timeout_ms -= SCRIPT_LIMIT_MS;
    enum staging_result result = judge(staging, reply);
    if (result == STAGING_OK) {
        result = reply->integer < 0
                     ? STAGING_SHORT
                     : count(staging, reply->integer ? OUTCOME_COPIED : OUTCOME_EXISTED, NULL);
    }
    freeReplyObject(reply);
    return result;
}

void staging_discard(struct staging *staging) {
    struct resp *resp = &staging->target->resp;
    if (staging->name[0] && resp->stream.open) {
        freeReplyObject(resp_call(resp, "DEL %s %s", staging->name, staging->marker));
    }
}
