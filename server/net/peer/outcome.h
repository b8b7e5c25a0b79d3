// How an attempt to reach a peer ended.
#pragma once

#include "server/cluster/base/view.h"

enum peer_status {
    PEER_OK,
    PEER_REFUSED,         // the host is up and nothing listens there: evidence of a crash
    PEER_TIMED_OUT,       // silence
    PEER_FAILED,          // no route, a reset, no descriptor, a busy peer: evidence of nothing
    PEER_NOT_A_PEER,      // something else answered, such as a client port
    PEER_WRONG_KEY,       // the cluster keys differ, or only one side has one
    PEER_WRONG_VERSION,   // the two have no protocol version in common
    PEER_WRONG_CLUSTER,   // a node of another cluster has the address
    PEER_WRONG_RECIPIENT, // another node of this cluster has it: see `id` and `name`
};

struct peer_outcome {
    enum peer_status status;
    // Who answered, for PEER_OK, PEER_WRONG_CLUSTER and PEER_WRONG_RECIPIENT. The name expected
    // under another id is a restarted node; another name is a reused address. With a cluster key
    // these are authenticated.
    uint64_t id;
    char name[MEMBER_NAME_BYTES];
    char cause[256]; // for people, unless PEER_OK: what happened, and what to do about it
};
