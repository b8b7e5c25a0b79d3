// Lists or closes the connections of every worker, for a client of any one of them.
//
// Only a connection's own thread ever touches it. The asker's worker leaves an inquiry in each
// worker's mailbox, and goes on serving. Each worker does its part between turns, and wakes it.
//
//     asker's worker                          every worker, that one included
//     waiting --> posted --- mailbox[from] ---> visits its connections
//                 ended <--- parts[to].done ---'
//
// Nothing is locked. A worker has one inquiry posted at a time, so a mailbox needs one place for
// each worker, and the work that inquiries add to a turn is bounded. An inquiry ends at
// --request-timeout in any case, and is then taken back from those that have not begun it.
#pragma once

#include "server/protocol/client_facts.h"

struct roster;        // the node's
struct roster_worker; // one worker's part; only that worker's thread may use it
struct inquiry;

enum roster_verdict {
    ROSTER_KEEP,
    ROSTER_CLOSE,
};

typedef enum roster_verdict roster_visitor(void *context, const struct session *session);

// The owner of a worker's sockets.
struct roster_host {
    void *context;
    // Visits each open connection, and closes those that it is told to.
    void (*each)(void *context, roster_visitor *visit, void *visit_context);
    // Fills in the facts about one of them that the session does not have.
    void (*describe)(const struct session *session, struct client_facts *facts);
};

// Any thread may call `wake`, which must lead to a roster_attend of that worker.
struct roster *roster_new(unsigned worker_count, void (*wake)(void *context, unsigned worker),
                          void *context);
// Call once every session is closed. Accepts NULL.
void roster_free(struct roster *roster);

struct roster_worker *roster_worker_at(struct roster *roster, unsigned index);

// Call before the worker's first turn.
void roster_attach(struct roster_worker *worker, struct roster_host host);

// Answers the inquiries in the mailbox, and moves the worker's own along. Call it before a turn's
// requests: when woken, and a few times a second.
void roster_attend(struct roster_worker *worker, int64_t now_ms);

// The facts about one of the calling worker's own connections.
void roster_describe(const struct session *session, struct client_facts *facts);

// What to do with each connection that passes the filter.
struct roster_query {
    struct client_filter filter;
    void (*write)(const struct client_facts *facts, struct buf *text); // on any thread; may be NULL
    bool closes; // but never the asker's, which is yet to get its reply
};

struct roster_findings {
    struct buf text; // the caller frees it. It has failed if it would not fit --total-buffer
    size_t count;
    bool includes_asker;
    unsigned silent_workers; // that did not answer in time, and whose connections are left out
};

// Takes over the query's filter. Nothing is asked before the first inquiry_poll.
struct inquiry *inquiry_new(struct session *asker, const struct roster_query *query);

// Returns true, once, when the inquiry has ended. After false, the session is woken when it has.
bool inquiry_poll(struct inquiry *inquiry, struct roster_findings *findings);

// Call before the session is closed. One that has been posted is still carried out. Accepts NULL.
void inquiry_free(struct inquiry *inquiry);
