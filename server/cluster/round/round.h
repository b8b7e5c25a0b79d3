// The reconfigurer's state, and the stages of a round. Only for this folder.
//
//   BEGUN --- report sent ---> REPORTED --- all reports in ---> AGREED --- all agreed ---> FINISHED
//     ^                           |                               |                           |
//     +---------------------------+-------------------------------+---------------------------+
//                 a new view, a peer's higher round, or a report that no longer holds
#pragma once

#include "server/cluster/round/reconfigurer.h"
#include "server/cluster/slots/rebalancer.h"

#define COORDINATION(body) RINGCACHE__PEER__COORDINATION__BODY_##body

// What a peer has shown of its save. All zeros is nothing.
struct save_claim {
    uint64_t token;
    unsigned member;
    bool is_loading;
};

// Another node that has been in the view since the last agreed round.
struct round_peer {
    uint64_t id;
    struct channel *channel; // a reference; live
    uint64_t absent_id;      // of the last agreed round without it
    int64_t met_ms;
    bool in_agreed_round;

    Ringcache__Peer__Coordination *report; // its newest, or NULL
    uint64_t agreed_id;                    // of its newest `agree`
    struct save_claim claim;

    // With --quorum.
    uint64_t excluded_id;      // of the last round in which this node reported without it
    int64_t promised_until_ms; // this node's promise not to go on without it
    int64_t lease_until_ms;    // and its promise to this node
};

enum round_stage {
    ROUND_BEGUN,
    ROUND_REPORTED,
    ROUND_AGREED,
    ROUND_FINISHED,
};

// The newest round.
struct round {
    struct view *view; // a reference, or NULL before the first round
    uint64_t number;
    enum round_stage stage;
    int64_t stage_ms;               // when it entered that
    Ringcache__Peer__Report report; // this node's, while ROUND_REPORTED
    bool is_void;            // what this node reported no longer holds, so another must begin
    bool was_ready_to_close; // by that report
    bool has_news;           // a report or an `agree` has come since the last look
    int64_t look_ms;         // when to look again without news
};

// What a node remembers of earlier rounds, and tells in its report.
struct round_past {
    uint64_t agreed_id, finished_id; // of its last such rounds, or 0
    uint64_t cluster_epoch;
    unsigned finished_quorum; // that the last finished round put in force
    unsigned quorum;          // the highest of that and of those agreed to since
    bool lost_member;         // since the last finished round
    struct round_history history;
};

struct reconfigurer {
    struct reconfigurer_config config;
    struct turn *turn;
    struct slots *slots;
    struct rebalancer rebalancer;
    int64_t started_ms;

    struct round_peer *peers;
    size_t peer_count;
    struct channel **fenced; // references to those that are not yet settled
    size_t fenced_count;

    struct round round;
    struct round_past past;
    struct plan *agreed;   // of the last agreed round, unless that has finished
    struct plan *finished; // of the last finished one
    struct plan *last;     // once it has agreed to the last round
    bool had_peers;
    int64_t wait_began_ms, reminder_ms; // while it waits with a save
    int64_t next_report_ms;
    int64_t lease_ask_ms;
};

// Sends a message to every other member of a view.
void round_broadcast(const struct reconfigurer *self, const struct view *view,
                     const Ringcache__Peer__Coordination *message);

// Begins, reports, agrees and finishes, as far as it can.
void round_advance(struct reconfigurer *self);

// Acts on the agreed plan. A newer round may have begun meanwhile.
void round_finish(struct reconfigurer *self);
