// Keeps a lane's channels in step with its view.
#include "server/cluster/link/channels.h"

#include "common/util.h"
#include "server/cluster/link/link.h"
#include "server/cluster/round/keeper.h"
#include "server/cluster/route/forward.h"
#include "server/cluster/route/router.h"
#include "server/cluster/state.h"

struct channel *channels_find(const struct cluster_worker *lane, uint64_t peer_id,
                              unsigned number) {
    for (size_t i = 0; i < lane->channel_count; i++) {
        if (lane->channels[i]->peer_id == peer_id && lane->channels[i]->number == number) {
            return lane->channels[i];
        }
    }
    return NULL;
}

static struct channel *open_channel(struct cluster_worker *lane, uint64_t peer_id,
                                    unsigned number) {
    struct channel *channel = channel_new(lane, peer_id, number);
    channel->member = view_find(lane->view, peer_id);
    link_plan_dial(channel);
    if (number == 0) {
        keeper_meet(lane->node->keeper, channel);
    }
    return channel;
}

void channels_follow_view(struct cluster_worker *lane) {
    const struct view *view = lane->view;
    for (size_t i = 0; i < lane->channel_count; i++) {
        struct channel *channel = lane->channels[i];
        bool was_paused = channel->member < 0;
        channel->member = view_find(view, channel->peer_id);
        uint64_t via_id = channel->link ? channel->link->via_id : 0;
        if (channel->member < 0 || (via_id && view_find(view, via_id) < 0)) {
            link_hang_up(channel);
        } else if (was_paused) {
            channel->dial_failures = 0;
            link_plan_dial(channel);
        }
    }
    unsigned workers = lane->node->config.worker_count;
    for (unsigned m = 0; m < view->count; m++) {
        const struct member *member = &view->members[m];
        unsigned count = m == view->self ? 0 : MAX_OF(workers, member->workers);
        for (unsigned number = lane->index; number < count; number += workers) {
            if (!channels_find(lane, member->id, number)) {
                lane->channels = must_realloc(lane->channels,
                                              (lane->channel_count + 1) * sizeof(struct channel *));
                lane->channels[lane->channel_count++] = open_channel(lane, member->id, number);
            }
        }
    }
}

static void end_channel(struct channel *channel, enum channel_fate fate) {
    link_hang_up(channel);
    channel->fate = fate;
    channel->lane->acks_moved = true;
    channel_discard(channel);
    forward_recall(channel, RECALL_ALL);
}

void channels_end_paused(struct cluster_worker *lane, const struct view *spared) {
    for (size_t i = lane->channel_count; i-- > 0;) {
        struct channel *channel = lane->channels[i];
        if (channel->member < 0 && !(spared && view_find(spared, channel->peer_id) >= 0)) {
            lane->channels[i] = lane->channels[--lane->channel_count];
            router_find_forwarders(lane);
            end_channel(channel, CHANNEL_ENDED);
            channel_release(channel);
        }
    }
}

struct channel *channels_restart(struct channel *channel) {
    struct cluster_worker *lane = channel->lane;
    size_t i = 0;
    while (lane->channels[i] != channel) {
        i++;
    }
    end_channel(channel, CHANNEL_FAILED);
    lane->channels[i] = open_channel(lane, channel->peer_id, channel->number);
    router_find_forwarders(lane);
    channel_release(channel);
    return lane->channels[i];
}

void channels_flush(struct cluster_worker *lane) {
    for (size_t i = 0; i < lane->channel_count; i++) {
        if (lane->channels[i]->broken) {
            channels_restart(lane->channels[i]);
            lane_due(lane, lane->now_ms);
        }
        if (lane->channels[i]->member >= 0) {
            link_tend(lane->channels[i]);
        }
    }
    link_expire_strangers(lane, lane->now_ms);
}

void channels_free(struct cluster_worker *lane) {
    link_expire_strangers(lane, INT64_MAX);
    for (size_t i = 0; i < lane->channel_count; i++) {
        // The clients' operations may be gone already.
        lane->channels[i]->flights.oldest_id = lane->channels[i]->flights.next_id;
        link_hang_up(lane->channels[i]);
        channel_release(lane->channels[i]);
    }
    free(lane->channels);
}
