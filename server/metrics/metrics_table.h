// Every figure that a node shows, declared once. /metrics, INFO, memcached's stats, the native
// protocol's stats and docs/monitoring.md all follow these lists. A released name never changes.
#pragma once

// clang-format off

// What a worker counts itself: ROW(ID, name, type, section, help) makes COUNTER_<ID>.
#define WORKER_METRICS(ROW) \
    ROW(CONNECTIONS, "connections", GAUGE, "clients", "Client connections that are open.") \
    ROW(CONNECTIONS_ACCEPTED, "connections_accepted", COUNTER, "clients", "Client connections accepted.") \
    ROW(CONNECTIONS_REFUSED, "connections_refused", COUNTER, "clients", "Client connections refused at a limit.") \
    ROW(CONNECTIONS_DROPPED, "connections_dropped", COUNTER, "clients", "Client connections closed for being slow, idle or over a limit.") \
    ROW(SUBSCRIBERS, "pubsub_clients", GAUGE, "clients", "Client connections that have a subscription.") \
    ROW(SUBSCRIBERS_DROPPED, "subscribers_dropped", COUNTER, "clients", "Subscribed or tracking connections closed for being slow, or because they may have missed a message.") \
    ROW(TRACKING_CLIENTS, "tracking_clients", GAUGE, "clients", "Client connections with CLIENT TRACKING on.") \
    ROW(CLUSTER_PORT_CONNECTIONS, "redis_cluster_connections", GAUGE, "clients", "Client connections that are open on --redis-cluster-port.") \
    ROW(REDIRECTS, "redis_cluster_redirects", COUNTER, "clients", "Commands answered with MOVED.") \
    ROW(BUFFER_BYTES, "client_buffer_bytes", GAUGE, "clients", "Memory that holds clients' requests and replies.") \
    ROW(AUTH_FAILURES, "auth_failures", COUNTER, "clients", "Wrong passwords given.") \
    ROW(PROTOCOL_ERRORS, "protocol_errors", COUNTER, "clients", "Malformed requests.") \
    ROW(BYTES_READ, "client_read_bytes", COUNTER, "clients", "Bytes read from clients.") \
    ROW(BYTES_WRITTEN, "client_written_bytes", COUNTER, "clients", "Bytes written to clients.") \
    ROW(REQUESTS, "requests", COUNTER, "stats", "Clients' commands answered, in all protocols.") \
    ROW(HITS, "hits", COUNTER, "stats", "Reads by this node's clients that found their key.") \
    ROW(MISSES, "misses", COUNTER, "stats", "Reads by this node's clients that did not.") \
    ROW(WRITES, "writes", COUNTER, "stats", "Writes of a key by this node's clients.") \
    ROW(FAILURES, "failed_operations", COUNTER, "stats", "Operations that found no owner, quorum or memory, or whose outcome is unknown.") \

// What is read from elsewhere: ROW(field of struct snapshot, name, type, section, help).
#define NODE_METRICS(ROW) \
    ROW(uptime_s, "uptime_seconds", GAUGE, "server", "Time since the process started.") \
    ROW(log_dropped_lines, "log_dropped_lines", COUNTER, "server", "Lines of the log that were lost, because standard error was not being read or could not be written.") \
    ROW(resident_bytes, "resident_memory_bytes", GAUGE, "memory", "Resident memory of the process.") \
    ROW(node.store.used_bytes, "memory_used_bytes", GAUGE, "memory", "Memory in live items and the index.") \
    ROW(node.store.index_bytes, "memory_index_bytes", GAUGE, "memory", "Memory in the index.") \
    ROW(node.store.limit_bytes, "memory_limit_bytes", GAUGE, "memory", "The limit on items plus index.") \
    ROW(node.store.pinned_bytes, "memory_pinned_bytes", GAUGE, "memory", "Memory in the items that --eviction pins, and the index. 0 with --eviction all.") \
    ROW(node.store.pinned_limit_bytes, "memory_pinned_limit_bytes", GAUGE, "memory", "The limit on that, at which writes are refused. 0 with --eviction all.") \
    ROW(node.store.items, "items", GAUGE, "memory", "Items held, as the owner or as a copy.") \
    ROW(node.store.expiring_items, "expiring_items", GAUGE, "memory", "Items that have an expiry.") \
    ROW(node.store.evictions, "evictions", COUNTER, "stats", "Keys removed to make room.") \
    ROW(node.store.eviction_age_s, "eviction_age_seconds", GAUGE, "stats", "How long the latest evicted keys had gone unused, at least.") \
    ROW(node.store.shed_copies, "shed_copies", COUNTER, "stats", "Spare copies removed, or not taken, for lack of room.") \
    ROW(node.store.expiries, "expiries", COUNTER, "stats", "Items removed because they expired.") \
    ROW(node.local_ops, "local_operations", COUNTER, "stats", "Clients' operations that ran on this node.") \
    ROW(node.forwarded_ops, "forwarded_operations", COUNTER, "stats", "Clients' operations sent on to the owner.") \
    ROW(node.served_for_peers, "peer_operations", COUNTER, "stats", "Operations that other nodes sent on to this one.") \
    ROW(node.coordinated_ops, "coordinated_requests", COUNTER, "stats", "Transactions and scripts that this node ran across slots, which costs several round trips.") \
    ROW(node.abandoned_keys, "abandoned_keys", COUNTER, "stats", "Keys dropped because the node that was changing them in a transaction failed.") \
    ROW(node.published, "published_messages", COUNTER, "stats", "Messages that this node's clients have published.") \
    ROW(node.topics[TOPIC_CHANNEL], "pubsub_channels", GAUGE, "stats", "Channels that have a subscriber on any node.") \
    ROW(node.topics[TOPIC_PATTERN], "pubsub_patterns", GAUGE, "stats", "Patterns that have a subscriber on any node.") \
    ROW(node.topics[TOPIC_SHARD], "pubsubshard_channels", GAUGE, "stats", "Shard channels that have a subscriber on any node.") \
    ROW(node.topics[TOPIC_PREFIX], "tracking_total_prefixes", GAUGE, "stats", "Prefixes that clients of any node track.") \
    ROW(node.tracked_keys, "tracking_total_keys", GAUGE, "stats", "Keys owned here that clients cache, once for each node that those are connected to.") \
    ROW(ring_members, "ring_members", GAUGE, "ring", "Nodes on this node's ring.") \
    ROW(node.copies, "ring_copies", GAUGE, "ring", "The --copies in force: the highest of the members'.") \
    ROW(node.quorum, "ring_quorum", GAUGE, "ring", "The --quorum in force, or 0 for none.") \
    ROW(node.serving, "ring_serving", GAUGE, "ring", "1 when this node answers requests.") \
    ROW(node.settled, "ring_settled", GAUGE, "ring", "1 when this node is serving, and has no slot left to send or receive.") \
    ROW(leaving, "ring_leaving", GAUGE, "ring", "1 while this node hands its keys over to leave.") \
    ROW(is_aside, "ring_set_aside", GAUGE, "ring", "1 while this node is set aside.") \
    ROW(gossip.awaiting_dns, "ring_awaiting_dns", GAUGE, "ring", "1 while this node waits for a name in --join to resolve.") \
    ROW(node.saves, "save_enabled", GAUGE, "ring", "1 if this node has a --state-dir.") \
    ROW(node.is_restoring, "save_pending", GAUGE, "ring", "1 while this node loads its save, or waits for the members that it stopped with.") \
    ROW(node.restored_keys, "save_restored_keys", GAUGE, "ring", "Keys that this node took back from its save as their owner. 0 after a cold start.") \
    ROW(node.owned_keys, "ring_owned_keys", GAUGE, "ring", "Keys held as the owner.") \
    ROW(node.copy_keys, "ring_copy_keys", GAUGE, "ring", "Keys held as a copy.") \
    ROW(node.protected_keys, "ring_protected_keys", GAUGE, "ring", "Keys owned here that have a copy, and so would survive this node's loss.") \
    ROW(node.protected_keys_percent, "ring_protected_keys_percent", GAUGE, "ring", "Their share of the keys owned here.") \
    ROW(node.protected_hits_percent, "ring_protected_hits_percent", GAUGE, "ring", "Their share of the latest hits on keys owned here, from a sample.") \
    ROW(node.owned_slots, "ring_owned_slots", GAUGE, "ring", "Slots held as the owner.") \
    ROW(node.copy_slots, "ring_copy_slots", GAUGE, "ring", "Slots held as a copy.") \
    ROW(node.slots_short, "ring_slots_short", GAUGE, "ring", "Slots owned here that are short of copies, or whose copies had no room for keys that --eviction pins.") \
    ROW(node.slots_to_send, "ring_slots_to_send", GAUGE, "ring", "Slots that this node has yet to send.") \
    ROW(node.slots_to_receive, "ring_slots_to_receive", GAUGE, "ring", "Slots that this node has yet to receive.") \
    ROW(node.slots_sent, "ring_slots_sent", COUNTER, "ring", "Slots sent in handover or repair.") \
    ROW(node.slots_received, "ring_slots_received", COUNTER, "ring", "Slots received in handover or repair.") \
    ROW(node.keys_sent, "ring_keys_sent", COUNTER, "ring", "Keys sent in handover or repair.") \
    ROW(node.keys_received, "ring_keys_received", COUNTER, "ring", "Keys received in handover or repair.") \
    ROW(node.slots_promoted, "ring_slots_promoted", COUNTER, "ring", "Slots taken over from an owner that failed.") \
    ROW(node.slots_merged, "ring_slots_merged", COUNTER, "ring", "Slots reconciled after a partition.") \
    ROW(node.rounds, "ring_rounds", COUNTER, "ring", "Times that this node settled with its peers who holds what.") \
    ROW(gossip.sent_bytes, "gossip_sent_bytes", COUNTER, "ring", "Bytes of gossip sent.") \
    ROW(gossip.received_bytes, "gossip_received_bytes", COUNTER, "ring", "Bytes of gossip received.") \
    ROW(gossip.refused_messages, "gossip_refused_messages", COUNTER, "ring", "Gossip that was malformed, or meant for another cluster or node.") \
    ROW(gossip.suspicions, "member_suspicions", COUNTER, "ring", "Times that a member came under suspicion.") \
    ROW(gossip.deaths, "member_deaths", COUNTER, "ring", "Times that a member was taken for dead.") \
    ROW(gossip.missing, "members_missing", GAUGE, "ring", "Members that fell silent in the last hour, and are not back.") \
    ROW(gossip.stalls, "stalls", COUNTER, "ring", "Times that this node found that it had been paused.") \
    ROW(gossip.set_asides, "set_asides", COUNTER, "ring", "Times that this node was set aside.")

// clang-format on
