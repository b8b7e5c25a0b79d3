// Retries seeds and lost peers, pulls tables, and decides when a starting node has waited enough.
#include "server/cluster/membership/join.h"

#include "common/util.h"
#include "server/cluster/membership/admit.h"
#include "server/cluster/membership/probe.h"
#include "server/cluster/membership/table.h"

#include <stdlib.h>

enum {
    GRACE_MS = 700,
    LONG_GRACE_MS = 2500, // while a cluster is known to be there
    CANDIDATES_WAIT_MS = 300,

    RECENT_MS = 30 * 1000,
    QUICK_RETRY_MS = 2 * MEMBERSHIP_TICK_MS, // well within another node's grace
    SLOW_RETRY_MS = 1000,
    SEEDS_PER_PERIOD = 4,
    LOST_PER_PERIOD = 8, // of the recent, and again of the rest
    TCP_EVERY_RETRIES = 4,

    SYNC_GAP_MS = 150,
    MAX_SYNC_GAP_MS = 1000,
    FULL_SYNC_MS = 10 * 1000,
    FULL_SYNC_MS_PER_MEMBER = 500, // a table grows with the cluster, and the traffic must not
};

void join_init(struct membership *m, bool resolving) {
    m->resolving = m->stats.awaiting_dns = resolving;
    m->grace_until_ms = m->now_ms + GRACE_MS;
    m->sync_after_ms = m->search_began_ms = m->now_ms;
    m->sync_gap_ms = SYNC_GAP_MS;
}

static struct seed *find_seed(const struct membership *m, const struct gossip_address *address) {
    for (size_t i = 0; i < m->seed_count; i++) {
        const struct gossip_address *known = &m->seeds[i].address;
        if (known->port == address->port && strcmp(known->host, address->host) == 0) {
            return &m->seeds[i];
        }
    }
    return NULL;
}

void membership_set_seeds(struct membership *m, int64_t now_ms, const struct gossip_address *seeds,
                          size_t count) {
    membership_advance(m, now_ms);
    count = MIN_OF(count, (size_t)MEMBERSHIP_MAX_SEEDS);
    struct seed *fresh = must_calloc(count, sizeof *fresh);
    for (size_t i = 0; i < count; i++) {
        const struct seed *known = find_seed(m, &seeds[i]);
        fresh[i] = known ? *known : (struct seed){.address = seeds[i], .due_ms = m->now_ms};
    }
    free(m->seeds);
    m->seeds = fresh;
    m->seed_count = count;
    if (!count) {
        return;
    }
    if (m->resolving && !m->synced) {
        m->grace_until_ms = MAX_OF(m->grace_until_ms, m->now_ms + GRACE_MS);
        m->period_due_ms = m->now_ms;
    }
    m->resolving = m->stats.awaiting_dns = false;
}

// A node with no seed's address has had no way to look for its cluster. If it started alone, it
// would serve values that the others overwrite. A member that has found it ends the wait, since
// that member's rounds need this node.
static bool awaits_dns(const struct membership *m) {
    return m->resolving && !m->joined && m->member_count == 1;
}

void join_seed_answered(struct membership *m, const struct gossip_address *address, uint64_t id) {
    struct seed *seed = find_seed(m, address);
    if (seed) {
        seed->id = id;
    }
}

size_t membership_silent_seeds(const struct membership *m, struct gossip_address *first) {
    size_t count = 0;
    for (size_t i = 0; i < m->seed_count && !m->stats.seed_answered; i++) {
        if (m->seeds[i].id != m->self.member.id && count++ == 0) {
            *first = m->seeds[i].address;
        }
    }
    return count;
}

// Half a period early, so that a period that comes a little soon does not miss it.
static int64_t retry_time(const struct membership *m, bool recent) {
    return m->now_ms + (recent ? QUICK_RETRY_MS : SLOW_RETRY_MS) - MEMBERSHIP_TICK_MS / 2;
}

static void retry_seeds(struct membership *m) {
    size_t first = m->seed_count ? (size_t)rng_below(&m->rng, m->seed_count) : 0;
    unsigned budget = SEEDS_PER_PERIOD;
    for (size_t i = 0; i < m->seed_count && budget; i++) {
        struct seed *seed = &m->seeds[(first + i) % m->seed_count];
        if (m->now_ms < seed->due_ms || seed->id == m->self.member.id ||
            table_member(m, seed->id)) {
            continue;
        }
        seed->id = table_id_at(m, &seed->address);
        if (!seed->id) {
            budget--;
            seed->due_ms =
                m->joined ? retry_time(m, m->now_ms - m->search_began_ms < RECENT_MS) : m->now_ms;
            message_dial(m, &(struct draft){.type = GOSSIP(SYNC), .stamp = m->now_ms},
                         &seed->address);
        }
    }
}

static void retry_lost(struct membership *m, bool recent) {
    unsigned budget = LOST_PER_PERIOD;
    for (size_t i = 0; i < m->entry_count && budget; i++) {
        struct gossip_peer *peer = m->entries[m->lost_cursors[recent]++ % m->entry_count].peer;
        bool is_recent = peer->waiting || m->now_ms - peer->record.since_ms < RECENT_MS;
        if (in_view(peer) || peer->probe.running || is_recent != recent ||
            m->now_ms < peer->retry_ms || (m->superseded && !admit_is_rival(m, peer))) {
            continue;
        }
        budget--;
        peer->retry_ms = retry_time(m, recent);
        if (peer->waiting) {
            probe_candidate(m, peer);
            continue;
        }
        probe_ping(m, peer, false);
        if (++peer->retries % TCP_EVERY_RETRIES == 0 || peer->udp_misses) {
            probe_ping(m, peer, true);
        }
    }
}

void join_period(struct membership *m) {
    m->stats.awaiting_dns = awaits_dns(m);
    if (m->stats.awaiting_dns) {
        m->search_began_ms = m->now_ms;
        m->grace_until_ms = m->now_ms + GRACE_MS;
    }
    // By chance, so that nodes that started together do not all ask together.
    unsigned mean_gap_ms = MAX_OF(FULL_SYNC_MS, m->member_count * FULL_SYNC_MS_PER_MEMBER);
    m->routine_sync_due |= rng_below(&m->rng, mean_gap_ms) < MEMBERSHIP_TICK_MS;
    if (!m->superseded) {
        retry_seeds(m);
    }
    if (m->entry_count >= m->member_count) {
        retry_lost(m, true);
        retry_lost(m, false);
    }
}

void join_compare(struct membership *m, struct gossip_peer *peer, bool joined, uint64_t digest) {
    bool needed = joined && !m->joined && !m->synced;
    if (needed) {
        m->grace_until_ms = MAX_OF(m->grace_until_ms, m->search_began_ms + LONG_GRACE_MS);
    }
    bool wanted = needed || digest != m->digest || m->routine_sync_due;
    if (!wanted || !in_view(peer) || m->now_ms < m->sync_after_ms || m->superseded) {
        return;
    }
    m->routine_sync_due = false;
    m->sync_after_ms = m->now_ms + m->sync_gap_ms + m->member_count / 2;
    m->sync_gap_ms = MIN_OF(m->sync_gap_ms * 3 / 2, MAX_SYNC_GAP_MS);
    message_dial(
        m, &(struct draft){.type = GOSSIP(SYNC), .to = &peer->record.member, .stamp = m->now_ms},
        NULL);
}

void join_view_changed(struct membership *m) {
    m->stats.awaiting_dns = false;
    m->sync_gap_ms = SYNC_GAP_MS;
    m->sync_after_ms = MIN_OF(m->sync_after_ms, m->now_ms + SYNC_GAP_MS + m->member_count / 2);
}

void join_send_table(struct membership *m, struct draft draft, struct buf *reply) {
    const struct gossip_record **records = must_calloc(m->entry_count, sizeof *records);
    for (size_t i = 0; i < m->entry_count; i++) {
        const struct gossip_peer *peer = m->entries[i].peer;
        bool undecided = !peer->was_member && peer->probe.running;
        if (!undecided && !peer->waiting) {
            records[draft.news_count++] = &peer->record;
        }
    }
    draft.type = GOSSIP(TABLE);
    draft.news = records;
    message_answer(m, &draft, reply);
    free(records);
}

void join_synced(struct membership *m) {
    if (!m->synced) {
        m->synced = true;
        m->grace_until_ms = m->now_ms + CANDIDATES_WAIT_MS;
    }
}

bool join_ready(const struct membership *m) {
    if (awaits_dns(m)) {
        return false;
    }
    if (m->now_ms >= m->grace_until_ms) {
        return true;
    }
    // Let the members that the table named answer, so that the first view is whole.
    const struct gossip_peer *peer;
    TAILQ_FOREACH(peer, &m->probes, probe_link) {
        if (!in_view(peer)) {
            return false;
        }
    }
    return m->synced;
}
