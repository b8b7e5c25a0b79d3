// A moving average of the answers.
#include "server/cluster/slots/sample.h"

#include "common/util.h"
#include "server/cluster/slots/transfer.h"

enum {
    WINDOW = 512 // samples
};

// Two workers may lose one of their samples here, which an estimate can spare.
static void count(struct slots *slots, bool has_copy) {
    struct hit_samples *samples = &slots->samples;
    unsigned number = atomic_load_explicit(&samples->count, memory_order_relaxed);
    double share = atomic_load_explicit(&samples->copied_share, memory_order_relaxed);
    number = MIN_OF(number + 1, WINDOW);
    atomic_store_explicit(&samples->count, number, memory_order_relaxed);
    atomic_store_explicit(&samples->copied_share, share + (has_copy - share) / number,
                          memory_order_relaxed);
}

// Only one copy is asked, so with more the share comes out too low.
void sample_hit(struct replicator *replicator, const struct store_key *key) {
    struct slots *slots = replicator->slots;
    const struct slot *slot = &slots->all[key->slot];
    struct channel *asked = NULL;
    SLOT_EACH_COPY(copy, slot) {
        if (copy_is_filled(copy) && !copy->stock.lacks) {
            count(slots, true);
            return;
        }
        asked = copy_is_filled(copy) ? copy->channel : asked;
    }
    if (asked) {
        peer_record_send(asked, &(struct peer_record){.kind = RECORD_SAMPLE, .key = *key});
        replicator->has_queued = true;
    } else {
        count(slots, false);
    }
}

void sample_take(struct replicator *replicator, struct channel *channel,
                 const struct peer_record *record) {
    if (record->kind == RECORD_SAMPLED) {
        count(replicator->slots, record->count);
        return;
    }
    struct item item;
    bool has_it = store_peek(replicator->slots->store, &record->key, BEFORE_ANY_EXPIRY, &item);
    peer_record_send(channel, &(struct peer_record){.kind = RECORD_SAMPLED, .count = has_it});
    replicator->has_queued = true;
}
