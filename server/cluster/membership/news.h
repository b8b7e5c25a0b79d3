// What a node makes of what it is told, and how it passes on what it has found.
#pragma once

#include "server/cluster/membership/message.h"

// Brings the table up to date with another node's record. Returns its peer, or NULL if it has none.
struct gossip_peer *news_merge(struct membership *m, const struct gossip_record *record);

// The same for the record of the sender itself.
struct gossip_peer *news_merge_first_hand(struct membership *m, const struct gossip_record *record);

// Takes what a trusted sender says of a node. A table may be old, where other news is fresh.
void news_hear(struct membership *m, const struct gossip_record *record, bool from_table);

// Has the next few messages carry a peer's record. If urgent, it also goes to everyone this turn.
void news_spread(struct membership *m, struct gossip_peer *peer, bool urgent);
void news_withdraw(struct membership *m, struct gossip_peer *peer);

// Sends a datagram, with as much news as fits.
void news_send_with(struct membership *m, struct draft draft);

// Sends the urgent news to every member.
void news_flush(struct membership *m);

// Changes this node's own record, and tells everyone.
void news_change_self(struct membership *m, uint32_t stall_epoch, bool leaving);
