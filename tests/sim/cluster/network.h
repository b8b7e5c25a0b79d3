// What the wires between two hosts do to packets, given the partitions and the hosts' troubles.
#pragma once

#include "tests/sim/cluster/world.h"

enum {
    NETWORK_SMALL_BYTES = 1400, // the most that passes where large packets are lost
    // The same for a link between racks. A report of 16,384 slots never passes, and so one of the
    // few slots here must not. A greeting does.
    NETWORK_RACK_SMALL_BYTES = 100,
    NETWORK_RETRANSMIT_MS = 200,
};

// Whether any packet at all gets from one host to the other.
bool network_reaches(const struct world *world, unsigned from, unsigned to);

// Whether TCP works between them, which takes both directions.
bool network_connects(const struct world *world, unsigned a, unsigned b);

bool network_loses_large(const struct world *world, unsigned from, unsigned to);

// Decides the fate of one datagram.
bool network_loses_datagram(struct world *world, unsigned from, unsigned to);

// Draws the time that some bytes of a TCP stream take, with the retransmissions that they need.
int64_t network_stream_trip_ms(struct world *world, unsigned from, unsigned to);
