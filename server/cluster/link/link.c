// The life of a link.
#include "server/cluster/link/link.h"

#include "common/log.h"
#include "common/util.h"
#include "server/cluster/link/progress.h"

#include <assert.h>

enum {
    REDIAL_MS = 10,
    REDIAL_MAX_MS = 160,
    DEFER_MS = 300, // the node with the higher id waits this long for the other to dial
    DIAL_TIMEOUT_MS = 500,
    DIAL_TIMEOUT_MAX_MS = 2000,
    // Refusals are normal while two nodes learn of each other. Silence counts as this many at once.
    FAILURES_BEFORE_TUNNEL = 5,
    // A tunnelled channel tries the direct way again this often. Such a greeting is padded, so that
    // it fails where only small packets pass. If the direct way opens and yet does not last, as
    // when large packets are lost only on the way back, the wait grows fourfold each time.
    LEAVE_TUNNEL_MS = 2000,
    GREETING_PADDING_BYTES = 3000,
    LASTING_MS = 10 * 1000,
    MOST_RELAPSES = 4,
    UNGREETED_TIMEOUT_MS = 5000,
    HEARTBEAT_MS = 250, // while waiting for a quiet peer
    // After this much silence the link is replaced. It gets longer with the bytes that either end
    // has to copy, and doubles each time in a row, so that the largest value gets through in the
    // end.
    SILENCE_MS = 1000,
    SILENCE_MAX_MS = 3000,
    BACKLOG_BYTES_PER_MS = 2048,
    MOST_DOUBLINGS = 4,
    CLOCK_HEARTBEAT_MS = 2000,
    PARTIAL_HEARTBEAT_MS = 50, // while a large frame is arriving
    LAZY_ACK_BYTES = 256 * 1024,
};

void link_plan_dial(struct channel *channel) {
    struct turn *turn = channel->set->turn;
    int64_t wait_ms = MIN_OF(REDIAL_MS * (int64_t)channel->dial_failures, REDIAL_MAX_MS);
    if (channel->link) {
        wait_ms = (int64_t)LEAVE_TUNNEL_MS << 2 * channel->relapses;
    } else if (turn->config->id > channel->peer_id) {
        wait_ms += DEFER_MS + (int64_t)rng_below(&turn->rng, REDIAL_MAX_MS);
    }
    channel->dial_ms = turn->now_ms + wait_ms;
}

static void unlist_ungreeted(struct link *link) {
    struct link **place = &link->set->ungreeted;
    while (*place != link) {
        place = &(*place)->next_ungreeted;
    }
    *place = link->next_ungreeted;
}

static void forget(struct link *link) {
    struct channel *channel = link->channel;
    if (!channel) {
        unlist_ungreeted(link);
    } else if (channel->dialing == link) {
        channel->dialing = NULL;
        channel->dial_failures++;
        link_plan_dial(channel);
    } else {
        channel->link = NULL;
        link->set->events.link_lost(link->set->events.context, channel);
        if (!channel->dialing) {
            link_plan_dial(channel);
        }
    }
    free(link);
}

void link_drop(struct link *link) {
    link->set->io->close(link->set->io->context, link->handle);
    forget(link);
}

// Channel 0 speaks for all, so that membership hears of each failure once.
static void suspect(const struct channel *channel, bool closed) {
    if (channel && channel->number == 0) {
        channel->set->io->suspect(channel->set->io->context, channel->peer_id, closed);
    }
}

static void try_other_way_first(struct channel *channel) {
    channel->dial_failures = FAILURES_BEFORE_TUNNEL + (channel->link->via_id != 0);
}

void link_closed(struct link *link) {
    struct channel *channel = link->channel;
    // The peer may have given the link up for its silence. Dialling the same way again would undo
    // that, if only large packets are lost.
    if (channel && channel->link == link && channel->progress.waiting_since_ms &&
        link->set->turn->now_ms - channel->progress.waiting_since_ms >= SILENCE_MS / 2) {
        try_other_way_first(channel);
    }
    suspect(channel, true);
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
        link->set->io->send(link->set->io->context, link->handle, bytes);
    }
}

static void note_ack_sent(struct channel *channel) {
    channel->unacked_input_bytes = 0;
    channel->ack_due_ms = INT64_MAX;
    channel->spoke_ms = channel->set->turn->now_ms;
}

static void send_ack(struct channel *channel) {
    uint8_t frame[FRAME_HEADER_BYTES];
    frame_put_header(frame, sizeof frame, 0, channel->received);
    transmit(channel->link, bytes_of(frame, sizeof frame));
    note_ack_sent(channel);
}

static void send_heartbeat(struct channel *channel, struct link *link, bool answer_wanted) {
    assert(link);
    Ringcache__Peer__Heartbeat heartbeat = RINGCACHE__PEER__HEARTBEAT__INIT;
    heartbeat.session = channel->session;
    heartbeat.peer_session = channel->peer_session;
    heartbeat.clock_ms = channel->set->turn->now_ms;
    heartbeat.has_lag = channel->clock_gap.has_lag;
    heartbeat.lag_ms = channel->clock_gap.lag_ms;
    heartbeat.answer_wanted = answer_wanted;
    if (channel->link && link == channel->dialing) {
        static const uint8_t PADDING[GREETING_PADDING_BYTES];
        heartbeat.padding = (ProtobufCBinaryData){sizeof PADDING, (uint8_t *)PADDING};
    }
    heartbeat.partial_bytes = channel->progress.told_partial_input =
        channel->progress.partial_input;
    struct buf frame = {0};
    buf_append(&frame, (uint8_t[FRAME_HEADER_BYTES]){0}, FRAME_HEADER_BYTES);
    frame_put_message(&frame, FRAME_HEARTBEAT, &heartbeat.base);
    if (!frame.failed) {
        frame_put_header(frame.data, frame.size, 0, channel->received);
        transmit(link, buf_bytes(&frame));
    }
    buf_free(&frame);
    channel->heartbeat_ms = channel->set->turn->now_ms;
}

static struct link *link_new(struct channels *set, uint64_t peer_id, unsigned number) {
    struct link *link = must_calloc(1, sizeof *link);
    link->set = set;
    link->peer_id = peer_id;
    link->number = number;
    link->opened_ms = set->turn->now_ms;
    return link;
}

struct link *link_accept(struct channels *set, void *handle, uint64_t peer_id, unsigned number) {
    struct link *link = link_new(set, peer_id, number);
    link->handle = handle;
    link->next_ungreeted = set->ungreeted;
    set->ungreeted = link;
    return link;
}

void link_expire_ungreeted(struct channels *set, int64_t now_ms) {
    for (struct link *link = set->ungreeted, *next; link; link = next) {
        next = link->next_ungreeted;
        if (now_ms >= link->opened_ms + UNGREETED_TIMEOUT_MS) {
            link_drop(link);
        } else {
            turn_due(set->turn, link->opened_ms + UNGREETED_TIMEOUT_MS);
        }
    }
}

// Once the direct way has failed, every other attempt goes through a third member.
static const struct member *choose_via(struct channel *channel) {
    const struct view *view = channel->set->turn->view;
    if (channel->link || view->count < 3 || channel->dial_failures < FAILURES_BEFORE_TUNNEL ||
        (channel->dial_failures - FAILURES_BEFORE_TUNNEL) % 2) {
        return NULL;
    }
    unsigned via = (unsigned)rng_below(&channel->set->turn->rng, view->count);
    while (via == view->self || (int)via == channel->member) {
        via = (via + 1) % view->count;
    }
    return &view->members[via];
}

static void dial(struct channel *channel) {
    struct turn *turn = channel->set->turn;
    const struct member *via = choose_via(channel);
    struct link *link = link_new(channel->set, channel->peer_id, channel->number);
    link->channel = channel;
    link->via_id = via ? via->id : 0;
    link->handle =
        channel->set->io->dial(channel->set->io->context, link,
                               &turn->view->members[channel->member], via, channel->number);
    channel->dialing = link;
    int64_t patience_ms = DIAL_TIMEOUT_MS * (1 + (int64_t)channel->dial_failures / 8);
    channel->dial_ms = turn->now_ms + MIN_OF(patience_ms, DIAL_TIMEOUT_MAX_MS);
    send_heartbeat(channel, link, true);
}

static void sample_clock(struct channel *channel, const Ringcache__Peer__Heartbeat *heartbeat) {
    clock_gap_sample(&channel->clock_gap, channel->set->turn->now_ms, heartbeat->clock_ms,
                     heartbeat->has_lag ? &heartbeat->lag_ms : NULL);
}

static void count_relapses(struct channel *channel, bool through_tunnel) {
    int64_t now_ms = channel->set->turn->now_ms;
    if (through_tunnel && !channel->was_tunnelled) {
        bool is_relapse = now_ms < channel->on_trial_until_ms;
        channel->relapses = is_relapse ? MIN_OF(channel->relapses + 1, (unsigned)MOST_RELAPSES) : 0;
    } else if (!through_tunnel && channel->was_tunnelled) {
        channel->on_trial_until_ms = now_ms + LASTING_MS;
    }
    channel->was_tunnelled = through_tunnel;
}

// Makes `link`, which is on no list, the channel's one link, and resends what the peer lacks.
static void open_link(struct channel *channel, struct link *link,
                      const Ringcache__Peer__Heartbeat *heartbeat, uint64_t ack) {
    assert(channel->state == CHANNEL_LIVE && !channel_is_paused(channel));
    link_hang_up(channel);
    link->channel = channel;
    link->opened_ms = channel->quiet_since_ms = channel->set->turn->now_ms;
    channel->link = link;
    channel->peer_session = heartbeat->session;
    channel->dial_failures = 0;
    count_relapses(channel, link->via_id != 0);
    link_plan_dial(channel);
    sample_clock(channel, heartbeat);
    // The greeting may have waited out a pause, so the clocks are compared once more.
    send_heartbeat(channel, link, true);
    if (!channel_take_ack(channel, ack)) {
        channel->broken = true;
    }
    transmit(link, channel_unacked(channel));
    if (link->via_id && channel->number == 0) {
        log_warn("cannot reach %s directly; its traffic goes through another member",
                 channel->set->turn->view->members[channel->member].name);
    }
}

// An accepted link says whose it is. Sessions only rise, so a lower one is a link that was delayed,
// and a higher one means that the peer has ended ours: neither side may go on with its numbers.
static bool take_greeting(struct link *link, const Ringcache__Peer__Heartbeat *heartbeat,
                          uint64_t ack) {
    struct channel *channel = channels_find(link->set, link->peer_id, link->number);
    if (!channel || channel_is_paused(channel) ||
        heartbeat->session < MAX_OF(channel->peer_session, 1)) {
        link_drop(link);
        return false;
    }
    if (channel->peer_session && channel->peer_session != heartbeat->session) {
        channel = channels_restart(channel);
    }
    if (heartbeat->peer_session && heartbeat->peer_session != channel->session) {
        // The peer remembers a session that has ended here. It hangs up when it sees ours.
        send_heartbeat(channel, link, false);
        return true;
    }
    unlist_ungreeted(link);
    open_link(channel, link, heartbeat, ack);
    return true;
}

// The peer answers a link that this node dialled, by the same rules.
static bool take_answer(struct link *link, const Ringcache__Peer__Heartbeat *heartbeat,
                        uint64_t ack) {
    struct channel *channel = link->channel;
    if (channel->peer_session && heartbeat->session > channel->peer_session) {
        channels_restart(channel)->dial_ms = 0;
        return false;
    }
    if (heartbeat->session < MAX_OF(channel->peer_session, 1) ||
        heartbeat->peer_session != channel->session) {
        link_drop(link);
        return false;
    }
    channel->dialing = NULL;
    open_link(channel, link, heartbeat, ack);
    return true;
}

bool link_take_heartbeat(struct link *link, const Ringcache__Peer__Heartbeat *heartbeat,
                         uint64_t ack) {
    if (!link->channel) {
        return take_greeting(link, heartbeat, ack);
    }
    if (link->channel->dialing == link) {
        return take_answer(link, heartbeat, ack);
    }
    sample_clock(link->channel, heartbeat);
    if (ack == link->channel->acked) {
        progress_note_partial_output(link->channel, heartbeat->partial_bytes);
    }
    if (heartbeat->answer_wanted) {
        send_heartbeat(link->channel, link, false);
    }
    return true;
}

void link_dial_if_due(struct channel *channel) {
    struct turn *turn = channel->set->turn;
    if (channel->link && !channel->link->via_id) {
        return;
    }
    if (turn->now_ms >= channel->dial_ms && channel->dialing) {
        suspect(channel, false);
        channel->dial_failures = MAX_OF(channel->dial_failures, FAILURES_BEFORE_TUNNEL - 1);
        link_drop(channel->dialing);
    } else if (turn->now_ms >= channel->dial_ms) {
        dial(channel);
    }
    turn_due(turn, channel->dial_ms);
}

void link_send(struct channel *channel) {
    struct turn *turn = channel->set->turn;
    // The peer owed nothing until now, so its silence so far means nothing.
    if (!channel->unacked.size && channel->has_pending) {
        channel->quiet_since_ms = turn->now_ms;
    }
    struct bytes frames = channel_seal(channel);
    if (frames.size) {
        transmit(channel->link, frames);
        note_ack_sent(channel);
        if (turn->now_ms >= channel->heartbeat_ms + CLOCK_HEARTBEAT_MS) {
            send_heartbeat(channel, channel->link, true);
        }
    } else if (turn->now_ms >= channel->ack_due_ms ||
               channel->unacked_input_bytes >= LAZY_ACK_BYTES) {
        send_ack(channel);
    }
    if (channel->progress.partial_input > channel->progress.told_partial_input &&
        turn->now_ms >= channel->heartbeat_ms + PARTIAL_HEARTBEAT_MS) {
        send_heartbeat(channel, channel->link, false);
    }
    turn_due(turn, channel->ack_due_ms);
}

void link_watch_silence(struct channel *channel) {
    if (!channel->unacked.size && !channel->replies_due) {
        return;
    }
    struct turn *turn = channel->set->turn;
    int64_t heartbeat_ms = MAX_OF(channel->quiet_since_ms, channel->heartbeat_ms) + HEARTBEAT_MS;
    size_t bytes = channel->backlog_bytes + channel->largest_reply_bytes;
    int64_t silence_ms =
        MIN_OF(SILENCE_MS + (int64_t)(bytes / BACKLOG_BYTES_PER_MS), SILENCE_MAX_MS);
    if (turn->now_ms >= channel->quiet_since_ms + (silence_ms << channel->silences)) {
        channel->silences += channel->silences < MOST_DOUBLINGS;
        try_other_way_first(channel);
        link_drop(channel->link);
        turn_due(turn, turn->now_ms);
    } else if (turn->now_ms >= heartbeat_ms) {
        suspect(channel, false);
        send_heartbeat(channel, channel->link, true);
        turn_due(turn, turn->now_ms + HEARTBEAT_MS);
    } else {
        turn_due(turn, heartbeat_ms);
    }
}
