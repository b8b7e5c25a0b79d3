// Each queue is a ring of batches, which only worker 0 fills.
#include "server/cluster/slots/apply_queues.h"

#include "common/prefetch.h"
#include "common/util.h"
#include "server/cluster/slots/copy.h"

enum {
    BATCH_BYTES = 32 * 1024,
    BATCHES = 16,
    AHEAD_BYTES = 2048, // a batch's lines were last in another core's cache, and come slowly
    LEAST_HANDED_BYTES = 8 * 1024,
    READING_SHARE = 4, // reading and queueing a write costs about this part of applying it
};

// Records from one channel, as they were in their frames.
struct batch {
    struct channel *channel;    // a reference
    struct clock_gap clock_gap; // as it was then, since only worker 0 may read the channel's
    size_t size;
    uint8_t bytes[BATCH_BYTES];
};

struct apply_queue {
    // Worker 0's.
    struct batch *open; // the one after the closed ones, or NULL
    size_t open_size;
    struct channel *open_channel;
    size_t unhanded_bytes; // queued since its worker was last woken
    uint64_t handed;       // `closed` as it was then

    // These change once for each batch, so it matters little that they share a line with those.
    struct batch *batches;
    _Atomic uint64_t closed, applied; // counts of batches
    pthread_mutex_t lock;             // held while one is applied, which keeps them in order
};

void apply_queues_init(struct apply_queues *queues, const struct node_config *config) {
    unsigned worker_count = config->worker_count;
    *queues = (struct apply_queues){.least_handed_bytes = LEAST_HANDED_BYTES};
    if (worker_count == 1) {
        return;
    }
    queues->count = worker_count;
    queues->reading_slots = config->slot_count / READING_SHARE;
    queues->per_slot =
        ((uint64_t)worker_count << 32) / (queues->reading_slots + config->slot_count);
    queues->all = must_calloc(worker_count, sizeof *queues->all);
    for (unsigned i = 0; i < worker_count; i++) {
        queues->all[i].batches = must_calloc(BATCHES, sizeof(struct batch));
        pthread_mutex_init(&queues->all[i].lock, NULL);
    }
}

static void close_batch(struct apply_queue *queue) {
    if (queue->open) {
        queue->open->size = queue->open_size;
        queue->open = NULL;
        queue->closed++;
    }
}

void apply_queues_free(struct apply_queues *queues) {
    for (struct apply_queue *queue = queues->all; queue && queue < queues->all + queues->count;
         queue++) {
        close_batch(queue);
        for (; queue->applied < queue->closed; queue->applied++) {
            channel_release(queue->batches[queue->applied % BATCHES].channel);
        }
        pthread_mutex_destroy(&queue->lock);
        free(queue->batches);
    }
    free(queues->all);
}

static void apply_batch(struct replicator *replicator, const struct batch *batch) {
    struct wire_reader reader = wire_read(bytes_of(batch->bytes, batch->size));
    bool valid = true;
    prefetch_bytes(batch->bytes, batch->size);
    for (struct bytes input; valid && frame_next_is(&reader, FRAME_RECORD, &input);) {
        valid = copy_take_records(replicator, batch->channel, &batch->clock_gap, input, &reader);
    }
    if (!valid) {
        batch->channel->broken = true;
        replicator->has_queued = true;
    }
    channel_release(batch->channel);
}

// Any worker. Returns once `count` batches have been applied, by whichever.
static void apply_until(struct replicator *replicator, struct apply_queue *queue, uint64_t count) {
    while (queue->applied < count) {
        pthread_mutex_lock(&queue->lock);
        if (queue->applied < count) {
            apply_batch(replicator, &queue->batches[queue->applied % BATCHES]);
            queue->applied++;
        }
        pthread_mutex_unlock(&queue->lock);
    }
}

static void settle(struct replicator *replicator, struct apply_queue *queue) {
    close_batch(queue);
    queue->unhanded_bytes = 0;
    apply_until(replicator, queue, queue->closed);
}

// Neighbouring slots share cache lines, so each queue has a range. Reading the frames counts as a
// range before the first slot, which leaves worker 0 fewer to apply, or none.
static struct apply_queue *queue_of(const struct apply_queues *queues, unsigned number) {
    return &queues->all[(queues->reading_slots + number) * queues->per_slot >> 32];
}

void apply_queues_settle(struct replicator *replicator, unsigned number) {
    const struct apply_queues *queues = &replicator->slots->apply_queues;
    if (queues->count) {
        settle(replicator, queue_of(queues, number));
    }
}

void apply_queues_settle_all(struct replicator *replicator) {
    const struct apply_queues *queues = &replicator->slots->apply_queues;
    for (unsigned i = 0; i < queues->count; i++) {
        settle(replicator, &queues->all[i]);
    }
}

static bool is_empty(const struct apply_queue *queue) {
    return !queue->open && queue->applied == queue->closed;
}

bool apply_queues_is_settled(const struct apply_queues *queues, unsigned number) {
    return !queues->count || is_empty(queue_of(queues, number));
}

static bool is_worth_handing(const struct apply_queues *queues, const struct apply_queue *queue) {
    bool is_awake = queue->applied < queue->handed;
    return is_awake || queue->unhanded_bytes >= queues->least_handed_bytes;
}

static void hand_over(struct replicator *replicator, struct apply_queue *queue) {
    const struct node_config *config = replicator->turn->config;
    unsigned worker = (unsigned)(queue - replicator->slots->apply_queues.all);
    close_batch(queue);
    queue->unhanded_bytes = 0;
    queue->handed = queue->closed;
    if (worker != 0) {
        config->wake(config->context, worker);
    }
}

// If a worker falls behind, worker 0 does its work, and so reads no more than the node can apply.
static void open_batch(struct replicator *replicator, struct apply_queue *queue,
                       struct channel *channel) {
    if (queue->closed >= BATCHES) {
        apply_until(replicator, queue, queue->closed - BATCHES + 1);
    }
    queue->open = &queue->batches[queue->closed % BATCHES];
    queue->open->channel = queue->open_channel = channel_retain(channel);
    queue->open->clock_gap = channel->clock_gap;
    queue->open_size = 0;
}

static void push(struct replicator *replicator, struct apply_queue *queue, struct channel *channel,
                 struct bytes input) {
    if (queue->open && (queue->open_channel != channel ||
                        queue->open_size + WIRE_FIELD_MAX_BYTES + input.size > BATCH_BYTES)) {
        close_batch(queue);
        if (is_worth_handing(&replicator->slots->apply_queues, queue)) {
            hand_over(replicator, queue);
        }
    }
    if (!queue->open) {
        open_batch(replicator, queue, channel);
    }
    uint8_t *at = wire_put_header(queue->open->bytes + queue->open_size, FRAME_RECORD, input.size);
    prefetch_bytes_to_write(at + AHEAD_BYTES, input.size);
    memcpy(at, input.data, input.size);
    queue->open_size = (size_t)(at - queue->open->bytes) + input.size;
    queue->unhanded_bytes += input.size;
}

// Objects that come in pieces are put together in one list, which every change looks at. And a
// tainted slot is read, for a merge.
static bool needs_one_worker(const struct slots *slots) {
    return slots->assemblies || slots->tainted;
}

static bool is_copy(const struct slots *slots, unsigned number) {
    enum slot_role role = slot_role(slots, number);
    return role == SLOT_COPY || role == SLOT_PARTIAL;
}

bool apply_queues_take(struct replicator *replicator, struct channel *channel, struct bytes input,
                       struct wire_reader *reader) {
    const struct slots *slots = replicator->slots;
    const struct apply_queues *queues = &slots->apply_queues;
    if (!queues->count || needs_one_worker(slots)) {
        return copy_take_records(replicator, channel, &channel->clock_gap, input, reader);
    }
    do {
        struct record_head head = peer_record_head(input);
        if (head.slot >= slots->config->slot_count) {
            return false;
        }
        unsigned number = (unsigned)head.slot;
        if (head.kind == RECORD_PIECE) {
            apply_queues_settle_all(replicator);
            return copy_take_records(replicator, channel, &channel->clock_gap, input, reader);
        }
        if (is_copy(slots, number)) {
            if (copy_suits_any_worker(head.kind) &&
                input.size <= BATCH_BYTES - WIRE_FIELD_MAX_BYTES) {
                push(replicator, queue_of(queues, number), channel, input);
                continue;
            }
            apply_queues_settle(replicator, number);
        }
        if (!copy_take_records(replicator, channel, &channel->clock_gap, input,
                               &(struct wire_reader){0})) {
            return false;
        }
    } while (frame_next_is(reader, FRAME_RECORD, &input));
    return true;
}

static void hand_out_open_batches(struct replicator *replicator) {
    const struct apply_queues *queues = &replicator->slots->apply_queues;
    for (struct apply_queue *queue = queues->all; queue < queues->all + queues->count; queue++) {
        if (!queue->open) {
            continue;
        }
        if (is_worth_handing(queues, queue)) {
            hand_over(replicator, queue);
        } else {
            settle(replicator, queue);
        }
    }
}

void apply_queues_run(struct replicator *replicator) {
    const struct apply_queues *queues = &replicator->slots->apply_queues;
    if (!queues->count) {
        return;
    }
    if (replicator->turn->worker == 0) {
        hand_out_open_batches(replicator);
    }
    struct apply_queue *own = &queues->all[replicator->turn->worker];
    apply_until(replicator, own, own->closed);
}
