// Two nodes joined in memory, for tests that need to get between them.
#pragma once

#include "server/cluster/node.h"

enum {
    PAIR_SLOTS = 8,
    PAIR_TIMEOUT_MS = 5000
};

struct side {
    struct pair *pair;
    struct node *node;
    struct cluster_worker *cluster;
    struct link *link; // or NULL
    struct buf inbox;
    bool hung_up; // by the other side
    bool called;  // by the other side, and not yet accepted
    unsigned closes;
    struct flow flow;
    unsigned answers;
};

struct pair {
    struct side sides[2];
    int64_t now_ms;
    bool stalled; // bytes stay where they are
};

// Returns once the nodes have shared the slots between them, with two copies.
void pair_start(struct pair *pair);
void pair_stop(struct pair *pair);

// Lets time pass, with a turn on each side every `step_ms`.
void pair_run(struct pair *pair, int64_t duration_ms, int64_t step_ms);
bool pair_settled(const struct pair *pair);

// Loses what is in flight, and tells both sides that their link has closed.
void pair_cut(struct pair *pair);

// Submits an operation, which the caller releases.
void pair_submit(struct side *side, struct op *op);

// Makes `messages` arrive at a side as its peer's next frame.
void pair_inject(struct side *side, struct bytes messages);

// A key that a side owns. It lasts until the next call.
struct bytes pair_key_of(const struct side *side);
