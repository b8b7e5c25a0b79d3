// Orders: what a slot's holders tell each other about the slot as a whole. peer.proto says what
// each kind means. They share channel 0 with the slot's records, and so stay in sequence with them.
#pragma once

#include "server/cluster/link/channel.h"
#include "server/cluster/slots/lineage.h"

#define ORDER(name) RINGCACHE__PEER__SLOT_ORDER__KIND__##name

static inline Ringcache__Peer__SlotOrder order_of(Ringcache__Peer__SlotOrder__Kind kind) {
    Ringcache__Peer__SlotOrder order = RINGCACHE__PEER__SLOT_ORDER__INIT;
    order.kind = kind;
    return order;
}

// Sends `order` about a slot. Its lineage goes too, unless that is NULL.
void order_send(struct channel *channel, unsigned number, Ringcache__Peer__SlotOrder order,
                const struct lineage *lineage);

// Reads the lineage in an order into an empty one, which the caller clears.
// Returns false if the order has none.
bool order_read_lineage(const struct channel *channel, const Ringcache__Peer__SlotOrder *order,
                        struct lineage *lineage);
