// Passes the signs of the workers' progress to the control thread.
#include "common/util.h"
#include "server/cluster/node_private.h"

enum {
    VALUE_BYTES_PER_MS = 64 * 1024, // handling a value at this speed is no sign of sickness
    LARGE_VALUE_PERIOD_MS = 5000,
};

static int64_t allowance_ms(const struct node *node) {
    return (int64_t)(node->config.usual_value_bytes / VALUE_BYTES_PER_MS);
}

// A value above the usual size is allowed for only while there are some, so that the default of
// --max-value delays no verdict in a cluster without them.
static int64_t take_excuse_ms(struct node *node, int64_t now_ms) {
    size_t *largest = node->largest_bytes;
    if (now_ms >= node->period_end_ms) {
        node->period_end_ms = now_ms + LARGE_VALUE_PERIOD_MS;
        largest[1] = largest[0];
        largest[0] = 0;
    }
    for (unsigned i = 0; i < node->config.worker_count; i++) {
        size_t bytes = atomic_exchange(&node->workers[i]->turn.largest_bytes, 0);
        largest[0] = MAX_OF(largest[0], bytes);
    }
    size_t bytes = MIN_OF(MAX_OF(largest[0], largest[1]), node->config.max_value_bytes);
    return MAX_OF((int64_t)(bytes / VALUE_BYTES_PER_MS) - allowance_ms(node), 0);
}

void node_note_wait(struct node *node, struct peer_wait wait) {
    if (wait.waited_ms < allowance_ms(node)) {
        return;
    }
    wait.waited_ms = MAX_OF(wait.waited_ms - allowance_ms(node), VITALS_LATE_MS);
    pthread_mutex_lock(&node->lock);
    size_t at = 0;
    while (at < node->wait_count && node->waits[at].member_id != wait.member_id) {
        at++;
    }
    if (at < node->wait_count) {
        node->waits[at].waited_ms = MAX_OF(node->waits[at].waited_ms, wait.waited_ms);
    } else if (at < VITALS_MAX_WAITS) {
        node->waits[node->wait_count++] = wait;
    }
    pthread_mutex_unlock(&node->lock);
}

void node_read_vitals(struct node *node, int64_t now_ms, struct vitals *vitals) {
    vitals->worker_late_ms = 0;
    for (unsigned i = 0; i < node->config.worker_count; i++) {
        // A worker that has had no turn yet is expected from the first reading on.
        int64_t expected_ms = node->workers[i]->expected_ms;
        if (!expected_ms) {
            atomic_compare_exchange_strong(&node->workers[i]->expected_ms, &expected_ms, now_ms);
            continue;
        }
        int64_t late_ms = now_ms - expected_ms - allowance_ms(node);
        vitals->worker_late_ms = MAX_OF(vitals->worker_late_ms, late_ms);
    }
    vitals->excused_ms = take_excuse_ms(node, now_ms);
    vitals->cleared_epoch = node->permit.cleared_epoch;
    vitals->quorum = node->permit.quorum;
    vitals->at_rest_checksum = node->round_status.at_rest_checksum;
    vitals->slots_received = node->slots.received;
    vitals->has_collections = node->slots.has_collections;
    pthread_mutex_lock(&node->lock);
    vitals->wait_count = node->wait_count;
    memcpy(vitals->waits, node->waits, node->wait_count * sizeof *node->waits);
    node->wait_count = 0;
    pthread_mutex_unlock(&node->lock);
}

void node_check_channels(struct node *node, int64_t until_ms) {
    int64_t old_ms = atomic_exchange(&node->check_until_ms, until_ms);
    // A worker that is checking has turns anyway.
    for (unsigned i = 0; until_ms - old_ms > VITALS_LATE_MS && i < node->config.worker_count; i++) {
        node->config.wake(node->config.context, i);
    }
}
