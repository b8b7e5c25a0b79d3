// Gossip datagrams under the cluster key: encrypted, authenticated, and accepted only once.
//
// A sealed datagram names its sender's and its recipient's member ids, and carries a counter. The
// recipient remembers each sender's recent counters, and has a new id after a restart. So a replay
// is refused without any clock. It follows that a node whose id is not known yet, such as a seed,
// must first be reached with a peer_rpc.
//
// Without a cluster key, datagrams pass unchanged. A seal belongs to one thread, and a process has
// only one, since its counter is the cipher's nonce.
#pragma once

#include "server/net/peer/transport.h"

enum {
    PEER_SEAL_OVERHEAD_BYTES = 41
};

enum peer_seal_status {
    PEER_SEAL_OK,
    // Authentic, but for another id, such as this node's before a restart. It may be a replay: the
    // message may be answered with who is here now, and must change nothing.
    PEER_SEAL_NOT_FOR_US,
    PEER_SEAL_REJECTED, // forged, replayed, malformed or under another key; logged if worth it
};

struct peer_seal;

// `transport` outlives the seal.
struct peer_seal *peer_seal_new(struct peer_transport *transport);
void peer_seal_free(struct peer_seal *seal); // accepts NULL

// Returns the datagram to send, which is empty on failure. `message` is a protobuf message.
// The result is valid until the next peer_seal_wrap, and for as long as `message` is.
struct bytes peer_seal_wrap(struct peer_seal *seal, uint64_t recipient_id, struct bytes message);

// Sets `message` unless the datagram is rejected. It is valid until the next peer_seal_unwrap, and
// for as long as `datagram` is. `from_host` is for the log.
enum peer_seal_status peer_seal_unwrap(struct peer_seal *seal, struct bytes datagram,
                                       const char *from_host, struct bytes *message);
