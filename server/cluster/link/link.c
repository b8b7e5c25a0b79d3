// The life of a link.
#include "server/cluster/link/link.h"

#include "common/log.h"
#include "common/util.h"
#include "server/cluster/link/channels.h"
#include "server/cluster/route/forward.h"
#include "server/cluster/state.h"

enum {
    REDIAL_MS = 10,
    REDIAL_MAX_MS = 160,
    DEFER_MS = 300, // the node with the higher id waits this long for the other to dial
    DIAL_TIMEOUT_MS = 500,
    DIAL_TIMEOUT_MAX_MS = 2000,
    // Refusals are normal while two nodes learn of each other. Silence counts as this many at once.
    FAILURES_BEFORE_TUNNEL = 5,
    LEAVE_TUNNEL_MS = 2000, // how often a tunnelled channel tries the direct way again
    STRANGER_TIMEOUT_MS = 5000,
    PULSE_MS = 250, // while waiting for a quiet peer
    // After this much silence the link is replaced. It gets longer with the bytes that either end
    // has to copy, and doubles each time in a row, so that the largest value gets through in the
    // end.
    SILENCE_MS = 1000,
    SILENCE_MAX_MS = 3000,
    BACKLOG_BYTES_PER_MS = 2048,
    MOST_DOUBLINGS = 4,
    CLOCK_PULSE_MS = 2000,
    LAZY_ACK_BYTES = 256 * 1024,
};

void link_plan_dial(struct channel *channel) {
    struct cluster_worker *lane = channel->lane;
    int64_t wait_ms = MIN_OF(REDIAL_MS * (int64_t)channel->dial_failures, REDIAL_MAX_MS);
    if (channel->link) {
        wait_ms = LEAVE_TUNNEL_MS;
    } else if (lane->node->config.id > channel->peer_id) {
        wait_ms += DEFER_MS + (int64_t)rng_below(&lane->rng, REDIAL_MAX_MS);
    }
    channel->dial_ms = lane->now_ms + wait_ms;
}

static void unlist_stranger(struct link *link) {
    struct link **place = &link->lane->strangers;
    while (*place != link) {
        place = &(*place)->next_stranger;
    }
    *place = link->next_stranger;
}

static void forget(struct link *link) {
    struct channel *channel = link->channel;
    if (!channel) {
        unlist_stranger(link);
    } else if (channel->dialing == link) {
        channel->dialing = NULL;
        channel->dial_failures++;
        link_plan_dial(channel);
    } else {
        channel->link = NULL;
        forward_recall(channel, RECALL_QUESTIONS);
        if (!channel->dialing) {
            link_plan_dial(channel);
        }
    }
    free(link);
}

void link_drop(struct link *link) {
    link->lane->io.close(link->lane->io.context, link->handle);
    forget(link);
}

static void doubt(const struct channel *channel, bool closed) {
    if (channel && channel->number == 0) {
        channel->lane->io.suspect(channel->lane->io.context, channel->peer_id, closed);
    }
}

void link_closed(struct link *link) {
    doubt(link->channel, true);
    forget(link);
}

void link_hang_up(struct channel *channel) {
    if (channel->dialing) {
        link_drop(channel->dialing);
    }
    if (channel->link) {
        link_drop(channel->link);
    }
}

static void transmit(struct link *link, struct bytes bytes) {
    if (bytes.size) {
        link->lane->io.send(link->lane->io.context, link->handle, bytes);
    }
}

static void note_ack_sent(struct channel *channel) {
    channel->untold_bytes = 0;
    channel->ack_due_ms = INT64_MAX;
    channel->spoke_ms = channel->lane->now_ms;
}

static void send_ack(struct channel *channel) {
    uint8_t frame[FRAME_HEADER_BYTES];
    frame_put_header(frame, sizeof frame, 0, channel->received);
    transmit(channel->link, bytes_of(frame, sizeof frame));
    note_ack_sent(channel);
}

static void send_pulse(struct channel *channel, struct link *link, bool answer_wanted) {
    Ringcache__Peer__Pulse pulse = RINGCACHE__PEER__PULSE__INIT;
    pulse.session = channel->session;
    pulse.peer_session = channel->peer_session;
    pulse.clock_ms = channel->lane->now_ms;
    pulse.has_lag = channel->clock_gap.has_lag;
    pulse.lag_ms = channel->clock_gap.lag_ms;
    pulse.answer_wanted = answer_wanted;
    struct buf frame = {0};
    buf_append(&frame, (uint8_t[FRAME_HEADER_BYTES]){0}, FRAME_HEADER_BYTES);
    frame_put_message(&frame, FRAME_PULSE, &pulse.base);
    if (!frame.failed) {
        frame_put_header(frame.data, frame.size, 0, channel->received);
        transmit(link, buf_bytes(&frame));
    }
    buf_free(&frame);
    channel->pulsed_ms = channel->lane->now_ms;
}

static struct link *link_new(struct cluster_worker *lane, uint64_t peer_id, unsigned number) {
    struct link *link = must_calloc(1, sizeof *link);
    link->lane = lane;
    link->peer_id = peer_id;
    link->number = number;
    link->opened_ms = lane->now_ms;
    return link;
}

struct link *cluster_accept(struct cluster_worker *lane, void *handle, uint64_t peer_id,
                            unsigned number) {
    const struct channel *channel = channels_find(lane, peer_id, number);
    if (!channel || channel->member < 0) {
        return NULL;
    }
    struct link *link = link_new(lane, peer_id, number);
    link->handle = handle;
    link->next_stranger = lane->strangers;
    lane->strangers = link;
    return link;
}

void link_expire_strangers(struct cluster_worker *lane, int64_t now_ms) {
    for (struct link *link = lane->strangers, *next; link; link = next) {
        next = link->next_stranger;
        if (now_ms >= link->opened_ms + STRANGER_TIMEOUT_MS) {
            link_drop(link);
        } else {
            lane_due(lane, link->opened_ms + STRANGER_TIMEOUT_MS);
        }
    }
}

// Once the direct way has failed, every other attempt goes through a third member.
static const struct member *choose_via(struct channel *channel) {
    const struct view *view = channel->lane->view;
    if (channel->link || view->count < 3 || channel->dial_failures < FAILURES_BEFORE_TUNNEL ||
        (channel->dial_failures - FAILURES_BEFORE_TUNNEL) % 2) {
        return NULL;
    }
    unsigned via = (unsigned)rng_below(&channel->lane->rng, view->count);
    while (via == view->self || (int)via == channel->member) {
        via = (via + 1) % view->count;
    }
    return &view->members[via];
}

static void dial(struct channel *channel) {
    struct cluster_worker *lane = channel->lane;
    const struct member *via = choose_via(channel);
    struct link *link = link_new(lane, channel->peer_id, channel->number);
    link->channel = channel;
    link->via_id = via ? via->id : 0;
    link->handle = lane->io.dial(lane->io.context, link, &lane->view->members[channel->member], via,
                                 channel->number);
    channel->dialing = link;
    int64_t patience_ms = DIAL_TIMEOUT_MS * (1 + (int64_t)channel->dial_failures / 8);
    channel->dial_ms = lane->now_ms + MIN_OF(patience_ms, DIAL_TIMEOUT_MAX_MS);
    send_pulse(channel, link, true);
}

static void sample_clock(struct channel *channel, const Ringcache__Peer__Pulse *pulse) {
    clock_gap_sample(&channel->clock_gap, channel->lane->now_ms, pulse->clock_ms,
                     pulse->has_lag ? &pulse->lag_ms : NULL);
}

// Makes `link`, which is on no list, the channel's one link, and resends what the peer lacks.
static void open_link(struct channel *channel, struct link *link,
                      const Ringcache__Peer__Pulse *pulse, uint64_t ack) {
    link_hang_up(channel);
    link->channel = channel;
    link->opened_ms = channel->quiet_since_ms = channel->lane->now_ms;
    channel->link = link;
    channel->peer_session = pulse->session;
    channel->dial_failures = 0;
    link_plan_dial(channel);
    sample_clock(channel, pulse);
    // The greeting may have waited out a pause, so the clocks are compared once more.
    send_pulse(channel, link, true);
    if (!channel_take_ack(channel, ack)) {
        channel->broken = true;
    }
    transmit(link, channel_unacked(channel));
    if (link->via_id && channel->number == 0) {
        log_warn("cannot reach %s directly; its traffic goes through another member",
                 channel->lane->view->members[channel->member].name);
    }
}

static bool take_greeting(struct link *link, const Ringcache__Peer__Pulse *pulse, uint64_t ack) {
    struct channel *channel = channels_find(link->lane, link->peer_id, link->number);
    if (!channel || channel->member < 0 || pulse->session < MAX_OF(channel->peer_session, 1)) {
        link_drop(link);
        return false;
    }
    if (channel->peer_session && channel->peer_session != pulse->session) {
        channel = channels_restart(channel);
    }
    if (pulse->peer_session && pulse->peer_session != channel->session) {
        // The peer remembers a session that has ended here. It hangs up when it sees ours.
        send_pulse(channel, link, false);
        return true;
    }
    unlist_stranger(link);
    open_link(channel, link, pulse, ack);
    return true;
}

static bool take_answer(struct link *link, const Ringcache__Peer__Pulse *pulse, uint64_t ack) {
    struct channel *channel = link->channel;
    if (channel->peer_session && pulse->session > channel->peer_session) {
        channels_restart(channel)->dial_ms = 0;
        return false;
    }
    if (pulse->session < MAX_OF(channel->peer_session, 1) ||
        pulse->peer_session != channel->session) {
        link_drop(link);
        return false;
    }
    channel->dialing = NULL;
    open_link(channel, link, pulse, ack);
    return true;
}

bool link_take_pulse(struct link *link, const Ringcache__Peer__Pulse *pulse, uint64_t ack) {
    if (!link->channel) {
        return take_greeting(link, pulse, ack);
    }
    if (link->channel->dialing == link) {
        return take_answer(link, pulse, ack);
    }
    sample_clock(link->channel, pulse);
    if (pulse->answer_wanted) {
        send_pulse(link->channel, link, false);
    }
    return true;
}

static void tend_dial(struct channel *channel) {
    struct cluster_worker *lane = channel->lane;
    if (channel->link && !channel->link->via_id) {
        return;
    }
    if (lane->now_ms >= channel->dial_ms && channel->dialing) {
        doubt(channel, false);
        channel->dial_failures = MAX_OF(channel->dial_failures, FAILURES_BEFORE_TUNNEL - 1);
        link_drop(channel->dialing);
    } else if (lane->now_ms >= channel->dial_ms) {
        dial(channel);
    }
    lane_due(lane, channel->dial_ms);
}

static bool awaits_peer(const struct channel *channel) {
    return channel->unacked.size || channel->flights.oldest_id != channel->flights.next_id;
}

static void tend_silence(struct channel *channel) {
    struct cluster_worker *lane = channel->lane;
    int64_t pulse_ms = MAX_OF(channel->quiet_since_ms, channel->pulsed_ms) + PULSE_MS;
    size_t bytes = channel->backlog_bytes + channel->flights.most_room_bytes;
    int64_t silence_ms =
        MIN_OF(SILENCE_MS + (int64_t)(bytes / BACKLOG_BYTES_PER_MS), SILENCE_MAX_MS);
    if (lane->now_ms >= channel->quiet_since_ms + (silence_ms << channel->silences)) {
        channel->silences += channel->silences < MOST_DOUBLINGS;
        channel->dial_failures = FAILURES_BEFORE_TUNNEL;
        link_drop(channel->link);
        lane_due(lane, lane->now_ms);
    } else if (lane->now_ms >= pulse_ms) {
        doubt(channel, false);
        send_pulse(channel, channel->link, true);
        lane_due(lane, lane->now_ms + PULSE_MS);
    } else {
        lane_due(lane, pulse_ms);
    }
}

void link_tend(struct channel *channel) {
    struct cluster_worker *lane = channel->lane;
    tend_dial(channel);
    if (!channel->link) {
        return;
    }
    if (!channel->unacked.size && channel->has_pending) {
        channel->quiet_since_ms = lane->now_ms;
    }
    struct bytes frames = channel_seal(channel);
    if (frames.size) {
        transmit(channel->link, frames);
        note_ack_sent(channel);
        if (lane->now_ms >= channel->pulsed_ms + CLOCK_PULSE_MS) {
            send_pulse(channel, channel->link, true);
        }
    } else if (lane->now_ms >= channel->ack_due_ms || channel->untold_bytes >= LAZY_ACK_BYTES) {
        send_ack(channel);
    }
    lane_due(lane, channel->ack_due_ms);
    if (awaits_peer(channel)) {
        tend_silence(channel);
    }
}
