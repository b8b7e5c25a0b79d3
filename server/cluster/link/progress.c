// Progress is a frame acknowledged, or more of a large frame arrived than ever before. Signs of
// life do not count: with a bad MTU, each new link greets and then sticks at the same byte.
#include "server/cluster/link/progress.h"

#include "common/util.h"
#include "server/cluster/base/vitals.h"

enum {
    CHECK_GAP_MS = 100,
    PADDED_GAP_MS = 500,
};

static void note_progress(struct channel *channel) {
    channel->progress.waiting_since_ms = 0;
}

void progress_note_ack(struct channel *channel) {
    channel->progress.partial_output = 0;
    note_progress(channel);
}

// The peer's acknowledgements cannot overtake the large frame that it is sending. Part of a small
// one is no such excuse, or a node that can receive but not send would never seem stuck.
void progress_note_partial_input(struct channel *channel, size_t size) {
    if (size > channel->progress.partial_input) {
        channel->progress.partial_input = size;
        if (size > LARGE_PACKET_BYTES) {
            note_progress(channel);
        }
    }
}

void progress_note_partial_output(struct channel *channel, uint64_t size) {
    if (size > channel->progress.partial_output) {
        channel->progress.partial_output = size;
        note_progress(channel);
    }
}

static void send_check(struct channel *channel, size_t padding_bytes, bool answer_wanted) {
    static const uint8_t PADDING[LARGE_PACKET_BYTES];
    Ringcache__Peer__Check check = RINGCACHE__PEER__CHECK__INIT;
    check.padding =
        (ProtobufCBinaryData){MIN_OF(padding_bytes, sizeof PADDING), (uint8_t *)PADDING};
    check.answer_wanted = answer_wanted;
    struct buf packed = {0};
    frame_put_message(&packed, FRAME_CHECK, &check.base);
    if (!packed.failed) {
        channel_queue(channel, &packed);
    }
    buf_free(&packed);
}

// The acknowledgement travels with the answer, so a check tests both directions.
bool progress_take_check(struct channel *channel, struct bytes input) {
    Ringcache__Peer__Check *check = ringcache__peer__check__unpack(NULL, input.size, input.data);
    if (!check) {
        return false;
    }
    channel_ack_now(channel);
    if (check->answer_wanted) {
        send_check(channel, check->padding.len, false);
    }
    ringcache__peer__check__free_unpacked(check, NULL);
    return true;
}

static void check_if_due(struct channel *channel) {
    struct channel_progress *progress = &channel->progress;
    struct turn *turn = channel->set->turn;
    if (turn->now_ms >= channel->set->check_until_ms ||
        !view_is_witness(turn->view, (unsigned)channel->member)) {
        return;
    }
    // Checks do not pile up behind a wait, which already shows what they would.
    bool is_late =
        progress->waiting_since_ms && turn->now_ms - progress->waiting_since_ms >= VITALS_LATE_MS;
    if (turn->now_ms >= progress->check_ms && !is_late) {
        bool padded = turn->now_ms >= progress->padded_check_ms;
        send_check(channel, padded ? LARGE_PACKET_BYTES : 0, true);
        progress->check_ms = turn->now_ms + CHECK_GAP_MS;
        progress->padded_check_ms =
            padded ? turn->now_ms + PADDED_GAP_MS : progress->padded_check_ms;
    }
    if (!is_late) {
        turn_due(turn, progress->check_ms);
    }
}

void progress_watch(struct channel *channel) {
    struct channel_progress *progress = &channel->progress;
    struct channels *set = channel->set;
    int64_t now_ms = set->turn->now_ms;
    if (channel_is_paused(channel)) {
        note_progress(channel);
        return;
    }
    check_if_due(channel);
    if (!channel->unacked.size && !channel->has_pending) {
        return;
    }
    if (!progress->waiting_since_ms) {
        progress->waiting_since_ms = now_ms;
        progress->tell_ms = now_ms + VITALS_LATE_MS;
    } else if (now_ms >= progress->tell_ms) {
        set->events.waiting(set->events.context, channel, now_ms - progress->waiting_since_ms);
        progress->tell_ms = now_ms + VITALS_LATE_MS;
    }
    turn_due(set->turn, progress->tell_ms);
}
