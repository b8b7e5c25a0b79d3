// Sends and reads orders.
#include "server/cluster/slots/order.h"

void order_send(struct channel *channel, unsigned number, Ringcache__Peer__SlotOrder order,
                const struct lineage *lineage) {
    struct lineage_message packed;
    if (lineage) {
        lineage_to_message(lineage, &packed);
        order.lineage = &packed.message;
    }
    order.slot = number;
    Ringcache__Peer__Coordination message = RINGCACHE__PEER__COORDINATION__INIT;
    message.body_case = RINGCACHE__PEER__COORDINATION__BODY_ORDER;
    message.order = &order;
    channel_queue_coordination(channel, &message);
}

bool order_read_lineage(const struct channel *channel, const Ringcache__Peer__SlotOrder *order,
                        struct lineage *lineage) {
    if (order->lineage) {
        lineage_from_message(lineage, order->lineage);
        lineage->flush_at_ms = clock_gap_convert(&channel->clock_gap, lineage->flush_at_ms);
    }
    return order->lineage != NULL;
}
