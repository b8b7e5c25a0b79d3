// A small table of the names that failed last.
#include "server/cluster/membership/failures.h"

#include "common/util.h"
#include "server/cluster/membership/probe.h"
#include "server/cluster/membership/table.h"

enum {
    IN_A_ROW_MS = 10 * 1000, // a member that lasts longer than this starts afresh
    FIRST_PROBATION_MS = 5000,
    MOST_DOUBLINGS = 4,
    AT_ONCE_MS = 3000, // failures this close together may be one partition
};

int64_t failures_probation_ms(unsigned count) {
    if (count < FLAPPING_FAILURES) {
        return 0;
    }
    return (int64_t)FIRST_PROBATION_MS << MIN_OF(count - FLAPPING_FAILURES, MOST_DOUBLINGS);
}

// The entry with that name, or else the one to be used for it.
static size_t place_of(const struct failures *failures, uint64_t name_hash) {
    size_t oldest = 0;
    for (size_t i = 0; i < COUNT_OF(failures->names); i++) {
        if (failures->names[i].name_hash == name_hash) {
            return i;
        }
        oldest = failures->names[i].at_ms < failures->names[oldest].at_ms ? i : oldest;
    }
    return oldest;
}

// This node, and the other members that are answering.
static unsigned count_answering(const struct membership *m, const struct gossip_peer *except) {
    unsigned count = 1;
    for (size_t i = 0; i < m->entry_count; i++) {
        const struct gossip_peer *peer = m->entries[i].peer;
        count += peer != except && peer->record.state == MEMBER_ALIVE;
    }
    return count;
}

// To a node whose own network comes and goes, it is the others that keep failing. So a node counts
// a failure only while at least half the cluster is still with it.
void failures_note(struct membership *m, const struct gossip_peer *peer, bool has_left) {
    struct failures *failures = &m->failures;
    uint64_t name_hash = table_name_hash(peer->record.member.name);
    struct name_failures *entry = &failures->names[place_of(failures, name_hash)];
    bool known = entry->name_hash == name_hash;
    if (has_left) {
        entry->count = known ? 0 : entry->count;
        return;
    }
    failures->at_once = m->now_ms - failures->last_ms < AT_ONCE_MS ? failures->at_once : 0;
    // A name that fails again so soon is one node, and no sign of a larger cluster.
    failures->at_once -= failures->at_once && known && m->now_ms - entry->at_ms < AT_ONCE_MS;
    unsigned cluster_size = m->member_count + failures->at_once++;
    failures->last_ms = m->now_ms;
    unsigned answering = count_answering(m, peer);
    if (2 * answering >= cluster_size && !m->self.member.aside) {
        bool in_a_row = known && m->now_ms - peer->admitted_ms < IN_A_ROW_MS;
        *entry =
            (struct name_failures){.name_hash = name_hash,
                                   .count = in_a_row ? entry->count + 1 : 1,
                                   .at_ms = m->now_ms,
                                   .was_alone = answering > 1 && answering + 1 == cluster_size};
    }
}

// Returns NULL if they are too few or too old to matter.
static const struct name_failures *find_flapping(const struct membership *m,
                                                 const struct member *member) {
    // A node that these need for a quorum is welcome, however it behaves.
    if (m->self.member.aside || m->member_count < m->quorum) {
        return NULL;
    }
    uint64_t name_hash = table_name_hash(member->name);
    const struct name_failures *entry = &m->failures.names[place_of(&m->failures, name_hash)];
    bool matters = entry->name_hash == name_hash && entry->count >= FLAPPING_FAILURES &&
                   m->now_ms - entry->at_ms < 2 * IN_A_ROW_MS + failures_probation_ms(entry->count);
    return matters ? entry : NULL;
}

// Going aside raises the stall epoch. A node of the first release never says that it is idle.
bool failures_await_aside(const struct membership *m, const struct member *member) {
    return member->is_idle && !member->stall_epoch && !member->leaving && find_flapping(m, member);
}

void failures_tell(const struct membership *m, const struct member *to,
                   Ringcache__Gossip__Health *health) {
    const struct name_failures *entry = to ? find_flapping(m, to) : NULL;
    if (entry) {
        health->failures = entry->count;
        health->failure_age_ms = (uint32_t)(m->now_ms - entry->at_ms);
        health->was_alone = entry->was_alone;
    }
}
