// Settles claims to a name. A view never has two runs of one name: the newer waits until the older
// has been dropped, and an older one that meets it falls silent so that it will be.
#include "server/cluster/membership/admit.h"

#include "server/cluster/membership/failures.h"
#include "server/cluster/membership/probe.h"
#include "server/cluster/membership/settings.h"
#include "server/cluster/membership/table.h"
#include "server/cluster/membership/timeline.h"

enum {
    SUPERSEDED_MS = 2000 // after the newer run's last answer
};

bool admit_is_rival(const struct membership *m, const struct gossip_peer *peer) {
    return strcmp(peer->record.member.name, m->self.member.name) == 0;
}

static void meet_rival(struct membership *m, struct gossip_peer *peer) {
    const struct gossip_record *rival = &peer->record;
    bool newer = rival->boot != m->self.boot ? rival->boot > m->self.boot
                                             : rival->member.id > m->self.member.id;
    peer->waiting = true;
    if (newer) {
        m->superseded_until_ms = m->now_ms + SUPERSEDED_MS;
    }
    timeline_log_problem(
        m, LOG_LEVEL_ERROR,
        "two live nodes claim the name %s: this one and the one at %s. %s. Stop one, or "
        "give it another --name",
        rival->member.name, MEMBER_ADDRESS(&rival->member),
        newer ? "That one is newer, so this one serves nothing while it runs"
              : "This one is newer, and takes the name over");
}

// Returns true if the holder is now out of the way.
static bool challenge(struct membership *m, struct gossip_peer *holder, struct gossip_peer *peer,
                      int64_t stamp) {
    const struct member *old = &holder->record.member;
    const struct member *claimant = &peer->record.member;
    probe_start(m, holder, true);
    // Two processes cannot share an address. The stamp rules out a late answer from the older.
    bool same_address = table_keys(old).address_hash == table_keys(claimant).address_hash;
    if (same_address && (stamp > holder->record.since_ms || holder->record.state != MEMBER_ALIVE)) {
        peer->waiting = false;
        table_drop(m, holder, MEMBER_DEAD, "it has restarted");
        return true;
    }
    if (!peer->waiting) {
        probe_port(m, holder);
    }
    peer->waiting = true;
    if (!same_address) {
        timeline_log_problem(m, LOG_LEVEL_WARN,
                             "the node at %s claims the name %s, which %s still holds",
                             MEMBER_ADDRESS(claimant), claimant->name, MEMBER_ADDRESS(old));
    }
    return false;
}

void admit_answerer(struct membership *m, struct gossip_peer *peer, int64_t stamp) {
    const struct member *member = &peer->record.member;
    if (admit_is_rival(m, peer)) {
        meet_rival(m, peer);
        return;
    }
    struct gossip_peer *holder = table_member_named(m, member->name);
    if (holder && !challenge(m, holder, peer, stamp)) {
        return;
    }
    if (failures_await_aside(m, member)) {
        return;
    }
    if (m->member_count == VIEW_MAX_MEMBERS) {
        timeline_log_problem(m, LOG_LEVEL_ERROR, "refused %s: a cluster has at most %d members",
                             member->name, VIEW_MAX_MEMBERS);
        return;
    }
    table_admit(m, peer);
    settings_compare(m, member);
}
