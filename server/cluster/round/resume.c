// The rules are those under "When a save is used" in docs/restarts.md.
#include "server/cluster/round/resume.h"

#include "common/log.h"
#include "common/util.h"

#include <stdio.h>

enum {
    // A node that is running without this one, even one that has never met it but has it in its
    // --join, tries its address once a second.
    LISTEN_MS = 1200,
    FIRST_REMINDER_MS = 2000,
    REMINDER_GAP_MS = 10000,
    REASON_BYTES = 400,
};

static void show_token(const struct reconfigurer *self, const struct round_peer *peer) {
    const struct restore *restore = self->config.restore;
    Ringcache__Peer__Claim claim = RINGCACHE__PEER__CLAIM__INIT;
    claim.token = restore->header->token;
    claim.member = restore->header->self;
    claim.is_loading = restore->stage == RESTORE_LOADING;
    Ringcache__Peer__Coordination message = RINGCACHE__PEER__COORDINATION__INIT;
    message.body_case = COORDINATION(CLAIM);
    message.claim = &claim;
    channel_queue_coordination(peer->channel, &message);
}

void resume_meet(const struct reconfigurer *self, struct round_peer *peer) {
    peer->claim = (struct save_claim){0};
    if (self->config.restore->stage != RESTORE_NONE) {
        show_token(self, peer);
    }
}

void resume_take_claim(struct round_peer *peer, const Ringcache__Peer__Claim *claim) {
    peer->claim = (struct save_claim){claim->token, claim->member, claim->is_loading};
}

static const char *name_of(const struct reconfigurer *self, const struct round_peer *peer) {
    return self->turn->view->members[peer->channel->member].name;
}

static bool was_member(const save_header *header, const char *name) {
    for (size_t i = 0; i < header->n_members; i++) {
        if (strcmp(header->members[i], name) == 0) {
            return true;
        }
    }
    return false;
}

// Why this peer rules the save out, to follow its name; or NULL. A fellow reports only once it has
// resumed, with the last round as its past, or once it has given up, with none.
static const char *objection_of(const struct reconfigurer *self, const struct round_peer *peer) {
    const save_header *header = self->config.restore->header;
    const Ringcache__Peer__Report *report = peer->report ? peer->report->report : NULL;
    bool is_fellow = peer->claim.token == header->token;
    if (report && report->finished && !(is_fellow && report->finished == header->round_id)) {
        return "has been running since the stop";
    }
    if (report && report->revision < REVISION_RESTARTS) {
        return "runs an earlier release";
    }
    if (report && !report->finished) {
        return is_fellow || was_member(header, name_of(self, peer)) ? "is back without its save"
                                                                    : NULL;
    }
    return peer->claim.token && !is_fellow ? "has the save of another stop" : NULL;
}

static void give_up(struct reconfigurer *self, const char *reason) {
    restore_give_up(self->config.restore, reason);
    self->past = (struct round_past){0};
    for (size_t i = 0; i < self->peer_count; i++) {
        self->peers[i].absent_id = 0;
        self->peers[i].in_agreed_round = false;
    }
    self->round.is_void = true;
}

static bool hear_objections(struct reconfigurer *self) {
    for (size_t i = 0; i < self->peer_count; i++) {
        const struct round_peer *peer = &self->peers[i];
        const char *objection = channel_is_paused(peer->channel) ? NULL : objection_of(self, peer);
        if (objection) {
            char reason[REASON_BYTES];
            (void)snprintf(reason, sizeof reason, "%s %s", name_of(self, peer), objection);
            give_up(self, reason);
            return true;
        }
    }
    return false;
}

// Without a link, a claim may be from a session that its sender has left.
static bool shows_token(const struct reconfigurer *self, const struct round_peer *peer) {
    return peer->channel->link && peer->claim.token == self->config.restore->header->token;
}

struct roll_call {
    size_t missing;  // members of the last round that have not shown the token
    size_t first;    // of those
    bool is_loading; // one of the others
    bool is_unclear; // a member has neither shown a token nor reported
};

static struct roll_call call_roll(const struct reconfigurer *self) {
    const save_header *header = self->config.restore->header;
    struct roll_call roll = {0};
    bool is_here[VIEW_MAX_MEMBERS] = {0};
    is_here[header->self] = true;
    for (size_t i = 0; i < self->peer_count; i++) {
        const struct round_peer *peer = &self->peers[i];
        if (shows_token(self, peer) && peer->claim.member < header->n_members) {
            is_here[peer->claim.member] = true;
            roll.is_loading |= peer->claim.is_loading;
        } else {
            roll.is_unclear |= !channel_is_paused(peer->channel) && !peer->report;
        }
    }
    for (size_t i = header->n_members; i-- > 0;) {
        roll.missing += !is_here[i];
        roll.first = is_here[i] ? roll.first : i;
    }
    return roll;
}

static void resume(struct reconfigurer *self) {
    const save_header *header = self->config.restore->header;
    self->past = (struct round_past){.agreed_id = header->round_id,
                                     .finished_id = header->round_id,
                                     .cluster_epoch = header->cluster_epoch,
                                     .finished_quorum = header->quorum,
                                     .quorum = header->quorum};
    for (size_t i = 0; i < self->peer_count; i++) {
        struct round_peer *peer = &self->peers[i];
        peer->in_agreed_round = shows_token(self, peer);
        peer->absent_id = peer->in_agreed_round ? 0 : header->round_id;
    }
    self->round.is_void = true;
    self->config.restore->stage = RESTORE_RESUMING;
}

static void miss_members(struct reconfigurer *self, const struct roll_call *roll) {
    struct turn *turn = self->turn;
    char who[MEMBER_NAME_BYTES + 32];
    int length =
        snprintf(who, sizeof who, "%.127s", self->config.restore->header->members[roll->first]);
    if (roll->missing > 1) {
        (void)snprintf(who + length, sizeof who - (size_t)length, " and %zu more",
                       roll->missing - 1);
    }
    int64_t left_ms = self->wait_began_ms + turn->config->state_wait_ms - turn->now_ms;
    if (left_ms <= 0) {
        char reason[REASON_BYTES];
        (void)snprintf(reason, sizeof reason, "%s did not come back within --state-wait", who);
        give_up(self, reason);
    } else if (turn->now_ms >= self->reminder_ms) {
        self->reminder_ms = turn->now_ms + REMINDER_GAP_MS;
        log_info("waiting %lld s more for %s, without which the save cannot be used",
                 (long long)(left_ms + 999) / 1000, who);
    }
}

static void await_members(struct reconfigurer *self) {
    const struct view *view = self->turn->view;
    struct roll_call roll = call_roll(self);
    int64_t from_ms = self->started_ms + LISTEN_MS;
    if (roll.missing) {
        miss_members(self, &roll);
    } else if (self->turn->now_ms < from_ms) {
        turn_due(self->turn, from_ms);
    } else if (!roll.is_loading && !roll.is_unclear &&
               member_is_on_ring(&view->members[view->self])) {
        resume(self);
    }
}

static void load(struct reconfigurer *self) {
    struct restore *restore = self->config.restore;
    // Whatever becomes of the save, this node's rounds must count as later than that one.
    self->round.number = MAX_OF(self->round.number, round_number(restore->header->round_id));
    self->had_peers |= restore->header->had_peers;
    restore_load(restore, self->turn);
    for (size_t i = 0; restore->stage == RESTORE_WAITING && i < self->peer_count; i++) {
        show_token(self, &self->peers[i]);
    }
}

void resume_tick(struct reconfigurer *self) {
    const struct restore *restore = self->config.restore;
    if (restore->stage != RESTORE_NONE) {
        apply_queues_settle_all(self->config.replicator); // giving a save up drops its slots
    }
    if (restore->stage == RESTORE_LOADING || !self->turn->view) {
        self->wait_began_ms = self->turn->now_ms;
        self->reminder_ms = self->wait_began_ms + FIRST_REMINDER_MS;
    }
    if (restore->stage == RESTORE_LOADING) {
        load(self);
    }
    if (restore->stage != RESTORE_NONE && self->turn->view && !hear_objections(self) &&
        restore->stage == RESTORE_WAITING) {
        await_members(self);
    }
}

bool resume_is_settled(const struct reconfigurer *self) {
    return !self->config.restore->has_file;
}

void resume_note_agreement(struct reconfigurer *self) {
    if (self->config.restore->stage == RESTORE_RESUMING) {
        restore_succeed(self->config.restore);
    }
}
