// Takes clients' operations to the owners of their slots, in order, until the deadline. An
// operation makes one hop at most: a node that is not the owner sends it back. Each worker has a
// router, which only its thread may use.
//
//   client --> router.c --> serve.c --> acks.c --> client         when this node is the owner
//                  \--> forwarder.c ~~> forwarded.c --> serve.c --> acks.c ~~> back
//                   \--> coordinators.c --> retries.c --> transaction.c --> router.c, for each step
#pragma once

#include "server/cluster/bus/endpoint.h"
#include "server/cluster/link/channels.h"
#include "server/cluster/route/acks.h"
#include "server/cluster/route/chains.h"
#include "server/cluster/route/codec.h"
#include "server/cluster/route/coordinators.h"
#include "server/cluster/route/routes.h"
#include "server/cluster/route/writes.h"
#include "server/cluster/slots/change.h"

struct router {
    struct turn *turn;
    struct channels *channels;
    struct endpoint *endpoint;
    struct replicator *replicator;
    struct slots *slots; // this and `store` are the replicator's, kept at hand
    struct store *store;
    unsigned slot_mask;
    bool serving; // in this turn; its worker sets it

    struct routes *routes;         // a reference, or NULL before the first round
    uint16_t *destinations;        // by slot: where to forward, as an index into routes->view
    struct forwarder **forwarders; // by that index; NULL for this node and for members now gone

    struct chains chains;
    struct op *parked, **parked_end;
    int64_t retry_ms; // of the parked
    int64_t deadline_check_ms;

    struct writes writes;
    struct acks acks;
    struct coordinators coordinators;
    int64_t attempts_us;       // in this turn: see attempt.h
    int64_t overtime_after_us; // when one may next take longer than usual
    struct buf reply;          // of an attempt
    struct buf outcome;        // see outcome.h
    struct op *spare_ops;      // for peers' operations
    struct blob_pool blobs;
    unsigned ops_until_sample; // see slots/sample.h

    tally local_ops, forwarded_ops, served_for_peers, coordinated_ops; // any thread may read these
};

// `router` is all zeros. The pointers must outlive it.
void router_init(struct router *router, struct channels *channels, struct endpoint *endpoint,
                 struct replicator *replicator);
// Forgets the clients' unfinished operations. Call it before channels_free.
void router_free(struct router *router);

// Takes over one reference.
void router_set_routes(struct router *router, struct routes *routes);

// For struct channel_events.
void router_channel_opened(struct router *router, struct channel *channel);
void router_link_lost(struct channel *channel);
void router_channel_ended(struct router *router, struct channel *channel);

// As cluster_submit and cluster_resume.
void router_submit(struct router *router, struct op *const *ops, size_t count);
void router_resume(struct router *router, struct flow *flow);

// Ends a turn: tries parked operations again, fails those that are overdue, and completes the
// writes whose copies have answered.
void router_tick(struct router *router);

// The rest is only for this folder.

unsigned router_slot_of(const struct router *router, const struct op *op);

static inline int64_t router_clock_us(const struct router *router) {
    return router->channels->io->clock_us(router->channels->io->context);
}

static inline void router_run_procedure(const struct router *router, struct procedure *procedure,
                                        const struct op *op, struct buf *reply) {
    router->channels->io->run_procedure(router->channels->io->context, procedure, op, reply);
}

int64_t router_deadline_ms(const struct router *router, const struct op *op);

// A client's write that ran here no longer waits for its copies.
void router_copies_answered(struct router *router, struct op *op);

// What can become of a forwarded operation.
void router_answered(struct router *router, struct op *op);
void router_bounced(struct router *router, struct op *op, enum bounce bounce, int64_t number);
// No answer will come. It is routed again, if that is safe and it is not overdue.
void router_recall(struct router *router, struct op *op, bool overdue);
