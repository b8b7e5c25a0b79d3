// What a cluster worker asks of its surroundings: sockets in the server, events in the simulator.
#pragma once

#include "common/buf.h"
#include "server/cluster/base/view.h"

struct op;
struct procedure;
struct link; // one reliable, ordered byte stream to a peer

// Called on the worker's thread. None of them calls the cluster back at once.
struct cluster_io {
    void *context;
    // Opens link `number` to a member, through the member `via` unless that is NULL, and returns a
    // handle. The far end gives it to worker `number % workers`. Failure is a later link_closed.
    void *(*dial)(void *context, struct link *link, const struct member *to,
                  const struct member *via, unsigned number);
    // Takes all the bytes, even before the link is open.
    void (*send)(void *context, void *handle, struct bytes bytes);
    // Ends a link, dropping what is unsent. No call on its `struct link` may follow.
    void (*close)(void *context, void *handle);
    // Tells membership to probe a member now, because its link closed or fell silent.
    void (*suspect)(void *context, uint64_t member_id, bool closed);
    // Answers an OP_ASK addressed to this node.
    void (*answer)(void *context, struct bytes question, struct buf *answer);
    // Runs the procedure that an operation describes, and writes its reply. This one does call
    // back, through server/command/procedure.h.
    void (*run_procedure)(void *context, struct procedure *procedure, const struct op *op,
                          struct buf *reply);
    // Any steady clock. It only rations the time of procedures, so it may stand still.
    int64_t (*clock_us)(void *context);
};

// Takes bytes from the peer. Returns how many it used; offer the rest again with what follows.
// Call it whenever bytes arrive, even part of a frame. It may close the link through `close`.
size_t link_receive(struct link *link, struct bytes input);

// The link failed or the peer closed it. Neither the link nor its handle is used again.
void link_closed(struct link *link);
