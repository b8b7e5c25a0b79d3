// Sets this node aside when it is sick, and brings it back once it has stayed well. To the others
// the first is a failure that they need not wait to confirm, and the second a return.
//
//            stuck, slow or flapping, and not needed
//   MEMBER ------------------------------------------> ASIDE
//          <------------------------------------------
//            well throughout its probation, or needed
#pragma once

#include "gossip.pb-c.h"
#include "server/cluster/membership/state.h"

// Whether this node has served nothing since it started, stalled or was set aside.
static inline bool aside_is_idle(const struct membership *m) {
    return m->aside.cleared_epoch != m->self.member.stall_epoch;
}

// Takes a peer's count of this node's failures. Call it before answering that peer.
void aside_hear_failures(struct membership *m, const Ringcache__Gossip__Health *health);

// Takes the answer to a ping that was sent at `stamp`, which is not in the future.
void aside_hear_answer(struct membership *m, int64_t stamp, bool padded);

// Call once a period.
void aside_period(struct membership *m);
