// Partitions, loss and delay.
#include "tests/sim/cluster/network.h"

#include "common/util.h"

enum {
    LONGEST_BACKOFF_MS = 6400
};

static const struct trouble *trouble_of(const struct world *world, unsigned host) {
    return &world->hosts[host].trouble;
}

bool network_reaches(const struct world *world, unsigned from, unsigned to) {
    bool offline = trouble_of(world, from)->offline || trouble_of(world, to)->offline;
    return !world->blocked[from][to] && !world->hosts[to].powered_off && (from == to || !offline);
}

bool network_connects(const struct world *world, unsigned a, unsigned b) {
    return network_reaches(world, a, b) && network_reaches(world, b, a) &&
           (a == b || !(trouble_of(world, a)->no_tcp || trouble_of(world, b)->no_tcp));
}

bool network_loses_large(const struct world *world, unsigned from, unsigned to) {
    return from != to &&
           (trouble_of(world, from)->large_lost_out || trouble_of(world, to)->large_lost_in ||
            trouble_of(world, from)->in_far_rack != trouble_of(world, to)->in_far_rack);
}

static bool host_loses_packet(struct world *world, unsigned from, unsigned to) {
    unsigned percent =
        MAX_OF(trouble_of(world, from)->loss_percent, trouble_of(world, to)->loss_percent);
    return percent && from != to && world_chance(world, percent);
}

bool network_loses_datagram(struct world *world, unsigned from, unsigned to) {
    return world_chance(world, world->weather.loss_percent) || host_loses_packet(world, from, to);
}

// Each loss in a row doubles the time until the next attempt, as TCP's does.
int64_t network_stream_trip_ms(struct world *world, unsigned from, unsigned to) {
    int64_t trip_ms = world_between(world, 0, world->weather.delay_ms);
    for (int64_t backoff_ms = NETWORK_RETRANSMIT_MS;
         backoff_ms <= LONGEST_BACKOFF_MS && host_loses_packet(world, from, to); backoff_ms *= 2) {
        trip_ms += backoff_ms;
    }
    return trip_ms;
}
