// The keeper's state, shared by the files that run its rounds.
#pragma once

#include "server/cluster/round/keeper.h"
#include "server/cluster/round/memory.h"
#include "server/cluster/slots/mover.h"

// Another node that has been in the view since the last agreed round.
struct peer {
    uint64_t id;
    struct channel *channel; // a reference
    uint64_t absent;         // the stamp of the last agreed round without it
    int64_t met_ms;
    bool in_agreed_round;

    Ringcache__Peer__Control *report; // its newest, or NULL
    uint64_t agreed;                  // the stamp of its newest `agree`

    // With --quorum.
    uint64_t barred; // the stamp of the last round in which this node reported without it
    int64_t granted_until_ms, lease_until_ms;
};

enum round_stage {
    ROUND_BEGUN,
    ROUND_REPORTED,
    ROUND_AGREED,
    ROUND_FINISHED,
};

struct keeper {
    struct node *node;
    struct cluster_worker *lane;
    struct mover mover;
    unsigned quorum; // 0 without one
    int64_t started_ms;

    struct peer *peers;
    size_t peer_count;
    struct channel **ended; // references to those whose waiting writes are undecided
    size_t ended_count;

    // The newest round.
    struct view *view;
    uint64_t number;
    enum round_stage stage;
    bool spoiled;  // what this node reported no longer holds
    bool has_news; // a report or an `agree` has come since the last look
    int64_t stage_ms;
    int64_t next_report_ms;
    int64_t look_ms; // when to look again without news
    Ringcache__Peer__Report report;

    struct plan *agreed;   // the last agreed round, unless it has finished
    struct plan *finished; // the last finished one

    // What it remembers: see Report.
    uint64_t agreed_stamp, finished_stamp, founding;
    bool bereaved;
    struct memory memory;

    int64_t lease_ask_ms;
};

// Sends a message to every other member of a view.
void keeper_broadcast(const struct keeper *keeper, const struct view *view,
                      const Ringcache__Peer__Control *control);

// Begins, reports, agrees and finishes, as far as it can.
void round_advance(struct keeper *keeper);

// Acts on the agreed plan. A newer round may have begun meanwhile.
void round_finish(struct keeper *keeper);
