// Writes batches to ringcache. No write replaces a key, so one whose outcome is unknown can safely
// be sent again.
#include "deploy/ringctl/import/write.h"

#include "common/monotonic.h"
#include "common/util.h"

#include <inttypes.h>

// ARGV is the TTL, the command that adds, and the elements. A script keeps its writes after an
// error, so it removes a key that could not be given its TTL.
static const char create_script[] = "if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end "
                                    "local reply = redis.pcall(ARGV[2], KEYS[1], unpack(ARGV, 3)) "
                                    "if type(reply) ~= 'table' and ARGV[1] ~= '0' then "
                                    "  reply = redis.pcall('PEXPIRE', KEYS[1], ARGV[1]) "
                                    "end "
                                    "if type(reply) ~= 'table' then return 1 end "
                                    "redis.call('DEL', KEYS[1]) "
                                    "return reply";

// An entry that is still to be written.
struct pending {
    const struct entry *entry;
    int64_t ttl_ms;
};

// Counts the outcome, unless the write must be sent again.
static bool settle_string(struct target *target, struct bytes key, enum ringcache_status status) {
    enum outcome outcome = SKIPPED_REFUSED;
    switch (status) {
    case RINGCACHE_OK:
        outcome = OUTCOME_COPIED;
        break;
    case RINGCACHE_EXISTS:
        outcome = OUTCOME_EXISTED;
        break;
    case RINGCACHE_TOO_LARGE:
        outcome = SKIPPED_TOO_LARGE;
        break;
    case RINGCACHE_NO_MEMORY:
        outcome = SKIPPED_NO_MEMORY;
        break;
    case RINGCACHE_UNAVAILABLE:
    case RINGCACHE_NO_QUORUM:
    case RINGCACHE_REFUSED:
    case RINGCACHE_OUTCOME_UNKNOWN:
    case RINGCACHE_AUTH_REQUIRED:
    case RINGCACHE_AUTH_FAILED:
        (void)snprintf(target->trouble, sizeof(target->trouble), "%s",
                       ringcache_error(target->client));
        return false;
    default:
        break;
    }
    job_count(target->job, outcome, key, ringcache_status_text(status));
    return true;
}

// These two return how many must be sent again, and move those to the front.
static size_t write_strings(struct target *target, struct pending *writes, size_t count) {
    struct ringcache_op *ops = must_calloc(count, sizeof(*ops));
    for (size_t i = 0; i < count; i++) {
        const struct entry *entry = writes[i].entry;
        ops[i] = (struct ringcache_op){.kind = RINGCACHE_SET,
                                       .condition = RINGCACHE_IF_ABSENT,
                                       .key = entry->key.data,
                                       .key_size = entry->key.size,
                                       .value = entry->value.data,
                                       .value_size = entry->value.size,
                                       .ttl_ms = (uint64_t)writes[i].ttl_ms,
                                       .flags = entry->flags};
    }
    ringcache_set_number(target->client, RINGCACHE_DATABASE, (uint64_t)target_database(target));
    ringcache_run(target->client, ops, count);
    size_t left = 0;
    for (size_t i = 0; i < count; i++) {
        if (!settle_string(target, writes[i].entry->key, ops[i].status)) {
            writes[left++] = writes[i];
        }
    }
    free(ops);
    return left;
}

static size_t write_collections(struct target *target, struct pending *writes, size_t count) {
    if (!target_connect(target)) {
        return count;
    }
    for (size_t i = 0; i < count; i++) {
        const struct entry *entry = writes[i].entry;
        char ttl[24];
        (void)snprintf(ttl, sizeof(ttl), "%" PRId64, writes[i].ttl_ms);
        struct bytes head[] = {bytes_of_text("EVAL"), bytes_of_text(create_script),
                               bytes_of_text("1"),    entry->key,
                               bytes_of_text(ttl),    bytes_of_text(entry->elements.type->add)};
        elements_send(&target->resp, head, COUNT_OF(head), entry->elements);
    }
    size_t left = 0;
    for (size_t i = 0; i < count; i++) {
        struct bytes key = writes[i].entry->key;
        redisReply *reply = resp_read(&target->resp);
        if (target_must_retry(target, reply)) {
            writes[left++] = writes[i];
        } else if (resp_is(reply, REDIS_REPLY_INTEGER)) {
            job_count(target->job, reply->integer ? OUTCOME_COPIED : OUTCOME_EXISTED, key, NULL);
        } else {
            job_count(target->job, target_refusal(reply), key, resp_complaint(reply));
        }
        freeReplyObject(reply);
    }
    return left;
}

// Works the TTLs out anew for each attempt, and drops the keys that have expired.
static size_t set_ttls(struct target *target, struct pending *writes, size_t count) {
    size_t left = 0;
    for (size_t i = 0; i < count; i++) {
        writes[i].ttl_ms = target_ttl_ms(target, writes[i].entry->expires_ms);
        if (writes[i].ttl_ms < 0) {
            job_count(target->job, OUTCOME_GONE, writes[i].entry->key, NULL);
        } else {
            writes[left++] = writes[i];
        }
    }
    return left;
}

static bool write_kind(struct target *target, const struct entry *entries, size_t count,
                       bool collections) {
    struct pending *writes = must_calloc(count + 1, sizeof(*writes));
    size_t left = 0;
    for (const struct entry *entry = entries; entry < entries + count; entry++) {
        if ((entry->elements.type != NULL) == collections &&
            !target_skips(target, entry->key,
                          collections ? elements_largest_word(entry->elements)
                                      : entry->value.size)) {
            writes[left++].entry = entry;
        }
    }
    int64_t since_ms = monotonic_ms();
    do {
        left = set_ttls(target, writes, left);
        if (left) {
            left = (collections ? write_collections : write_strings)(target, writes, left);
        }
    } while (left && target_await_retry(target, since_ms));
    free(writes);
    return left == 0;
}

bool write_entries(struct target *target, const struct entry *entries, size_t count) {
    return write_kind(target, entries, count, false) && write_kind(target, entries, count, true);
}
