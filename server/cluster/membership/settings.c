// Compares other nodes' --copies and --quorum with this node's.
#include "server/cluster/membership/settings.h"

#include "server/cluster/membership/table.h"
#include "server/cluster/membership/timeline.h"

#include <stdio.h>

struct settings {
    const char *name;
    unsigned copies, quorum;
};

static struct settings settings_of(const struct member *member) {
    return (struct settings){member->name, member->copies, member->quorum};
}

// Those that are not known yet differ from none.
static bool differ(struct settings a, struct settings b) {
    return a.copies && b.copies && (a.copies != b.copies || a.quorum != b.quorum);
}

static void explain(struct settings a, struct settings b, char *text, size_t size) {
    bool of_copies = a.copies != b.copies;
    (void)snprintf(text, size,
                   "%.100s has %s %u, but %.100s has %u: they must agree until no node runs "
                   "release 0.1",
                   a.name, of_copies ? "--copies" : "--quorum", of_copies ? a.copies : a.quorum,
                   b.name, of_copies ? b.copies : b.quorum);
}

// A member that differs is refused even if it came first, so that a race between the two ends.
bool settings_object(const struct membership *m, const Ringcache__Gossip__Message *wire, char *text,
                     size_t size) {
    struct settings theirs = {wire->sender->name, wire->copies, wire->quorum};
    struct settings ours = settings_of(&m->self.member);
    bool is_old = !wire->health;
    if (is_old && differ(theirs, ours)) {
        explain(theirs, ours, text, size);
        return true;
    }
    bool may_clash = is_old ? !table_member(m, wire->sender->id) : differ(theirs, ours);
    for (size_t i = 0; may_clash && i < m->entry_count; i++) {
        const struct gossip_peer *peer = m->entries[i].peer;
        struct settings other = is_old ? settings_of(&peer->record.member) : ours;
        if (in_view(peer) && (is_old || peer->is_first_release) && differ(theirs, other)) {
            explain(theirs, other, text, size);
            return true;
        }
    }
    return false;
}

void settings_compare(struct membership *m, const struct member *member) {
    const struct member *self = &m->self.member;
    if (differ(settings_of(member), settings_of(self))) {
        timeline_log_problem(m, LOG_LEVEL_WARN,
                             "%s has --copies %u and --quorum %u, but this node has %u and %u: "
                             "restart the nodes in turn until all agree",
                             member->name, member->copies, member->quorum, self->copies,
                             self->quorum);
    }
}
