// Passes inquiries between workers.
#include "server/protocol/roster.h"

#include "common/util.h"
#include "server/protocol/pipeline.h"

#include <assert.h>

enum {
    SMALL_TEXT_BYTES = 64 * 1024 // is given however short memory is
};

// One worker's share of the findings. It is the asker's to read once `done` is set.
struct part {
    atomic_bool done;
    bool includes_asker;
    size_t count;
    struct buf text;
};

enum inquiry_state {
    INQUIRY_NEW,
    INQUIRY_WAITING,
    INQUIRY_POSTED,
    INQUIRY_ENDED,
};

struct inquiry {
    // The session, `posted` and each mailbox hold one. A worker keeps the mailbox's while it works.
    atomic_uint references;

    // These never change.
    struct roster_query query;
    struct roster_worker *home;
    uint64_t asker_id;

    // For the asker's thread.
    struct session *asker; // NULL once it has let go
    enum inquiry_state state;
    int64_t deadline_ms;
    struct list link;

    struct part parts[];
};

struct roster_worker {
    struct roster *roster;
    unsigned index;
    struct roster_host host;
    struct inquiry *posted;
    struct list waiting;                                    // the oldest first
    _Atomic(struct inquiry *) mailbox[OPTIONS_MAX_THREADS]; // by the worker that asks
};

struct roster {
    unsigned worker_count;
    void (*wake)(void *context, unsigned worker);
    void *context;
    struct roster_worker workers[];
};

struct roster *roster_new(unsigned worker_count, void (*wake)(void *context, unsigned worker),
                          void *context) {
    struct roster *roster =
        must_calloc(1, sizeof *roster + worker_count * sizeof(struct roster_worker));
    roster->worker_count = worker_count;
    roster->wake = wake;
    roster->context = context;
    for (unsigned i = 0; i < worker_count; i++) {
        roster->workers[i].roster = roster;
        roster->workers[i].index = i;
        list_init(&roster->workers[i].waiting);
    }
    return roster;
}

struct roster_worker *roster_worker_at(struct roster *roster, unsigned index) {
    return &roster->workers[index];
}

void roster_attach(struct roster_worker *worker, struct roster_host host) {
    worker->host = host;
}

void roster_describe(const struct session *session, struct client_facts *facts) {
    *facts = (struct client_facts){0};
    client_facts_of_session(session, facts);
    session->server->roster->host.describe(session, facts);
}

static void release(struct inquiry *inquiry, unsigned references) {
    if (atomic_fetch_sub(&inquiry->references, references) > references) {
        return;
    }
    for (unsigned i = 0; i < inquiry->home->roster->worker_count; i++) {
        buf_free(&inquiry->parts[i].text);
    }
    client_filter_free(&inquiry->query.filter);
    free(inquiry);
}

// The answering side.

struct visit {
    const struct inquiry *inquiry;
    struct part *part;
};

static enum roster_verdict visit_one(void *context, const struct session *session) {
    const struct visit *visit = context;
    const struct roster_query *query = &visit->inquiry->query;
    bool is_asker = session->id == visit->inquiry->asker_id;
    struct client_facts facts;
    roster_describe(session, &facts);
    if ((is_asker && query->filter.skips_asker) || !client_filter_passes(&query->filter, &facts)) {
        return ROSTER_KEEP;
    }
    visit->part->count++;
    visit->part->includes_asker |= is_asker;
    if (query->write) {
        query->write(&facts, &visit->part->text);
    }
    return query->closes && !is_asker ? ROSTER_CLOSE : ROSTER_KEEP;
}

static void answer_mail(struct roster_worker *worker) {
    struct roster *roster = worker->roster;
    for (unsigned from = 0; from < roster->worker_count; from++) {
        struct inquiry *inquiry = atomic_load(&worker->mailbox[from])
                                      ? atomic_exchange(&worker->mailbox[from], NULL)
                                      : NULL;
        if (inquiry) {
            struct visit visit = {inquiry, &inquiry->parts[worker->index]};
            worker->host.each(worker->host.context, visit_one, &visit);
            atomic_store(&visit.part->done, true);
            release(inquiry, 1);
            roster->wake(roster->context, from);
        }
    }
}

// The asking side.

static struct inquiry *first_waiting(const struct roster_worker *worker) {
    return list_is_empty(&worker->waiting)
               ? NULL
               : CONTAINER_OF(worker->waiting.next, struct inquiry, link);
}

static void post_next(struct roster_worker *worker) {
    struct roster *roster = worker->roster;
    struct inquiry *inquiry = first_waiting(worker);
    if (worker->posted || !inquiry) {
        return;
    }
    list_remove(&inquiry->link);
    inquiry->state = INQUIRY_POSTED;
    worker->posted = inquiry;
    atomic_fetch_add(&inquiry->references, 1 + roster->worker_count);
    for (unsigned to = 0; to < roster->worker_count; to++) {
        atomic_store(&roster->workers[to].mailbox[worker->index], inquiry);
        roster->wake(roster->context, to);
    }
}

static void end(struct inquiry *inquiry) {
    assert(inquiry->state == INQUIRY_WAITING || inquiry->state == INQUIRY_POSTED);
    inquiry->state = INQUIRY_ENDED;
    if (inquiry->asker) {
        session_wake(inquiry->asker);
    }
}

static void end_posted(struct roster_worker *worker) {
    struct roster *roster = worker->roster;
    struct inquiry *inquiry = worker->posted;
    worker->posted = NULL;
    unsigned taken_back = 0;
    for (unsigned to = 0; to < roster->worker_count; to++) {
        taken_back += atomic_exchange(&roster->workers[to].mailbox[worker->index], NULL) != NULL;
    }
    end(inquiry);
    release(inquiry, 1 + taken_back);
}

static bool all_have_answered(const struct inquiry *inquiry) {
    for (unsigned i = 0; i < inquiry->home->roster->worker_count; i++) {
        if (!atomic_load(&inquiry->parts[i].done)) {
            return false;
        }
    }
    return true;
}

void roster_attend(struct roster_worker *worker, int64_t now_ms) {
    answer_mail(worker);
    if (worker->posted &&
        (all_have_answered(worker->posted) || now_ms >= worker->posted->deadline_ms)) {
        end_posted(worker);
    }
    for (struct inquiry *late; (late = first_waiting(worker)) && now_ms >= late->deadline_ms;) {
        list_remove(&late->link);
        end(late);
    }
    post_next(worker);
}

void roster_free(struct roster *roster) {
    for (unsigned i = 0; roster && i < roster->worker_count; i++) {
        if (roster->workers[i].posted) {
            end_posted(&roster->workers[i]);
        }
    }
    free(roster);
}

struct inquiry *inquiry_new(struct session *asker, const struct roster_query *query) {
    struct roster_worker *home = asker->server->roster;
    struct inquiry *inquiry =
        must_calloc(1, sizeof *inquiry + home->roster->worker_count * sizeof(struct part));
    atomic_init(&inquiry->references, 1);
    inquiry->query = *query;
    inquiry->home = home;
    inquiry->asker_id = asker->id;
    inquiry->asker = asker;
    return inquiry;
}

static void gather(struct inquiry *inquiry, struct roster_findings *findings) {
    *findings = (struct roster_findings){0};
    for (unsigned i = 0; i < inquiry->home->roster->worker_count; i++) {
        struct part *part = &inquiry->parts[i];
        if (!atomic_load(&part->done)) {
            findings->silent_workers++;
            continue;
        }
        findings->count += part->count;
        findings->includes_asker |= part->includes_asker;
        buf_append_bytes(&findings->text, buf_bytes(&part->text));
        findings->text.failed |= part->text.failed;
        buf_free(&part->text);
    }
    const struct pipeline *pipeline = CONTAINER_OF(inquiry->asker, struct pipeline, session);
    size_t size = findings->text.size;
    findings->text.failed |=
        size > SMALL_TEXT_BYTES && budget_level(&pipeline->dispatch->share, size) == BUDGET_OVER;
}

bool inquiry_poll(struct inquiry *inquiry, struct roster_findings *findings) {
    const struct session *asker = inquiry->asker;
    if (inquiry->state == INQUIRY_NEW) {
        inquiry->state = INQUIRY_WAITING;
        inquiry->deadline_ms = asker->now_ms + asker->server->options->request_timeout_ms;
        list_append(&inquiry->home->waiting, &inquiry->link);
        post_next(inquiry->home);
    }
    if (inquiry->state != INQUIRY_ENDED) {
        return false;
    }
    gather(inquiry, findings);
    return true;
}

void inquiry_free(struct inquiry *inquiry) {
    if (inquiry) {
        inquiry->asker = NULL;
        list_remove(&inquiry->link);
        release(inquiry, 1);
    }
}
