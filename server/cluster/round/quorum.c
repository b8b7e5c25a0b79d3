// Works out a round's quorum from its reports.
#include "server/cluster/round/quorum.h"

#include "common/util.h"

struct ballot {
    const struct view *view;
    const Ringcache__Peer__Report *const *reports;
    bool is_fixed; // a member is from before REVISION_RESTARTS
    unsigned own;
};

static unsigned wanted_by(const struct ballot *ballot, unsigned member) {
    return ballot->is_fixed ? ballot->own : ballot->reports[member]->wanted_quorum;
}

static unsigned in_force_at(const struct ballot *ballot, unsigned member) {
    return ballot->is_fixed ? ballot->own : ballot->reports[member]->quorum;
}

// A member whose last finished round had no quorum may have served by itself since.
static bool has_one_side(const struct ballot *ballot) {
    bool is_quorum_known = false;
    for (unsigned member = 0; member < ballot->view->count; member++) {
        const Ringcache__Peer__Report *report = ballot->reports[member];
        if (report->finished && !(ballot->is_fixed ? ballot->own : report->finished_quorum)) {
            return false;
        }
        is_quorum_known |= report->finished || wanted_by(ballot, member);
    }
    return is_quorum_known;
}

// A restarted node counts towards a quorum but remembers nothing. The past is known only if those
// who do remember are a quorum by themselves: then no other can have formed without one of them.
// They may have been left behind at different steps of a change, so the highest quorum counts.
static void find_trusted_epoch(const struct ballot *ballot, struct quorum_terms *terms) {
    const Ringcache__Peer__Report *const *reports = ballot->reports;
    for (unsigned member = 0; member < ballot->view->count && !terms->trusted_epoch; member++) {
        unsigned witnesses = 0;
        unsigned quorum = 0;
        for (unsigned other = 0; other < ballot->view->count; other++) {
            if (reports[other]->finished &&
                reports[other]->cluster_epoch == reports[member]->cluster_epoch) {
                witnesses++;
                quorum = MAX_OF(quorum, in_force_at(ballot, other));
            }
        }
        if (witnesses && witnesses >= quorum) {
            terms->trusted_epoch = reports[member]->cluster_epoch;
            terms->needed = quorum;
        }
    }
}

// A round that changes the quorum has both the old one and the new. So every later quorum of either
// size shares a member with it, and that member asks for the higher until it has finished.
static unsigned choose_next(const struct ballot *ballot, unsigned old) {
    const struct view *view = ballot->view;
    unsigned staying = 0;
    bool is_unanimous = true;
    for (unsigned member = 0; member < view->count; member++) {
        staying += !view->members[member].leaving;
        is_unanimous &= wanted_by(ballot, member) == wanted_by(ballot, 0);
    }
    // Rule 1: what all want, if enough of them stay.
    if (is_unanimous && wanted_by(ballot, 0) <= MAX_OF(staying, old)) {
        return wanted_by(ballot, 0);
    }
    // Rule 2: once the old one is no majority, the highest that is wanted and leaves one to spare.
    unsigned next = old;
    for (unsigned member = 0; old && 2 * old <= view->count && member < view->count; member++) {
        unsigned wanted = wanted_by(ballot, member);
        next = wanted < staying ? MAX_OF(next, wanted) : next;
    }
    return next;
}

struct quorum_terms quorum_decide(const struct view *view,
                                  const Ringcache__Peer__Report *const *reports, unsigned own) {
    struct ballot ballot = {.view = view, .reports = reports, .own = own};
    for (unsigned member = 0; member < view->count; member++) {
        ballot.is_fixed |= reports[member]->revision < REVISION_RESTARTS;
    }
    struct quorum_terms terms = {.has_one_side = has_one_side(&ballot)};
    if (terms.has_one_side) {
        find_trusted_epoch(&ballot, &terms);
    }
    // A round that starts the cluster afresh cannot know what is in force elsewhere.
    for (unsigned member = 0; !terms.trusted_epoch && member < view->count; member++) {
        terms.needed = MAX_OF(terms.needed, in_force_at(&ballot, member));
        terms.needed = MAX_OF(terms.needed, terms.has_one_side ? wanted_by(&ballot, member) : 0);
    }
    terms.next = choose_next(&ballot, terms.needed);
    return terms;
}

unsigned quorum_highest_wanted(const struct view *view) {
    unsigned highest = 0;
    for (unsigned member = 0; member < view->count; member++) {
        highest = MAX_OF(highest, view->members[member].quorum);
    }
    return quorum_or_none(highest);
}
