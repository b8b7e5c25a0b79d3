// Keeps a worker's channels in step with its view.
#include "server/cluster/link/channels.h"

#include "common/util.h"
#include "server/cluster/link/link.h"
#include "server/cluster/link/progress.h"

#include <assert.h>

struct channel *channels_find(const struct channels *set, uint64_t peer_id, unsigned number) {
    for (size_t i = 0; i < set->count; i++) {
        if (set->live[i]->peer_id == peer_id && set->live[i]->number == number) {
            return set->live[i];
        }
    }
    return NULL;
}

// A node that is set aside talks to nobody.
static int member_for(const struct turn *turn, uint64_t peer_id) {
    return turn_is_aside(turn) ? -1 : view_find(turn->view, peer_id);
}

static struct channel *open_channel(struct channels *set, size_t place, uint64_t peer_id,
                                    unsigned number) {
    struct channel *channel = set->live[place] = channel_new(set, peer_id, number);
    channel->member = member_for(set->turn, peer_id);
    link_plan_dial(channel);
    set->events.opened(set->events.context, channel);
    return channel;
}

static void pause_or_resume(struct channel *channel, const struct view *view) {
    bool was_paused = channel_is_paused(channel);
    channel->member = member_for(channel->set->turn, channel->peer_id);
    uint64_t via_id = channel->link ? channel->link->via_id : 0;
    if (channel_is_paused(channel) || (via_id && view_find(view, via_id) < 0)) {
        link_hang_up(channel);
    } else if (was_paused) {
        channel->dial_failures = 0;
        link_plan_dial(channel);
    }
}

void channels_follow_view(struct channels *set) {
    const struct view *view = set->turn->view;
    for (size_t i = 0; i < set->count; i++) {
        pause_or_resume(set->live[i], view);
    }
    // Channel n belongs to worker n modulo the number of workers, at both ends.
    unsigned workers = set->turn->config->worker_count;
    for (unsigned m = 0; m < view->count; m++) {
        const struct member *member = &view->members[m];
        unsigned count = m == view->self ? 0 : MAX_OF(workers, member->workers);
        for (unsigned number = set->turn->worker; number < count; number += workers) {
            if (!channels_find(set, member->id, number)) {
                set->live = must_realloc(set->live, ++set->count * sizeof(struct channel *));
                open_channel(set, set->count - 1, member->id, number);
            }
        }
    }
}

static void end_channel(struct channel *channel, enum channel_state state) {
    link_hang_up(channel);
    channel_end(channel, state);
    channel->set->events.ended(channel->set->events.context, channel);
}

void channels_fence(struct channels *set, const struct view *spared) {
    for (size_t i = set->count; i-- > 0;) {
        struct channel *channel = set->live[i];
        if (channel_is_paused(channel) && !(spared && view_find(spared, channel->peer_id) >= 0)) {
            set->live[i] = set->live[--set->count];
            end_channel(channel, CHANNEL_FENCED);
            channel_release(channel);
        }
    }
}

struct channel *channels_restart(struct channel *channel) {
    struct channels *set = channel->set;
    assert(channel->state == CHANNEL_LIVE);
    size_t place = 0;
    while (set->live[place] != channel) {
        place++;
    }
    end_channel(channel, CHANNEL_FAILED);
    struct channel *next = open_channel(set, place, channel->peer_id, channel->number);
    channel_release(channel);
    return next;
}

struct link *channels_accept(struct channels *set, void *handle, uint64_t peer_id,
                             unsigned number) {
    const struct channel *channel = channels_find(set, peer_id, number);
    return channel && !channel_is_paused(channel) ? link_accept(set, handle, peer_id, number)
                                                  : NULL;
}

void channels_flush(struct channels *set) {
    for (size_t i = 0; i < set->count; i++) {
        if (set->live[i]->broken) {
            channels_restart(set->live[i]);
            turn_due(set->turn, set->turn->now_ms);
        }
        struct channel *channel = set->live[i];
        progress_watch(channel);
        if (!channel_is_paused(channel)) {
            link_dial_if_due(channel);
        }
        if (channel->link) {
            link_send(channel);
            link_watch_silence(channel);
        }
    }
    link_expire_ungreeted(set, set->turn->now_ms);
}

static void ignore(void *context, struct channel *channel) {
    (void)context, (void)channel;
}

void channels_free(struct channels *set) {
    set->events.link_lost = ignore;
    link_expire_ungreeted(set, INT64_MAX);
    for (size_t i = 0; i < set->count; i++) {
        link_hang_up(set->live[i]);
        channel_release(set->live[i]);
    }
    free(set->live);
}
