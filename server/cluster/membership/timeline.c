// Keeps the timeline, limits the log, and lists the members.
#include "server/cluster/membership/timeline.h"

#include "common/util.h"
#include "server/cluster/membership/table.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    LINE_BYTES = 640,
    QUIET_MS = 30 * 1000,
    ASIDE_SILENCE_MS = 10 * 1000, // a node that is set aside is shown as dead after this
};

const char *member_address(const struct member *member, char text[MEMBER_ADDRESS_BYTES]) {
    (void)snprintf(text, MEMBER_ADDRESS_BYTES, strchr(member->host, ':') ? "[%s]:%u" : "%s:%u",
                   member->host, (unsigned)member->peer_port);
    return text;
}

void timeline_add(struct membership *m, const struct member *member, enum member_change change,
                  const char *why) {
    static const struct {
        enum log_level level;
        const char *text;
    } lines[] = {
        [CHANGE_JOINED] = {LOG_LEVEL_INFO, "joined"},
        [CHANGE_SUSPECTED] = {LOG_LEVEL_INFO, "is not answering"},
        [CHANGE_CLEARED] = {LOG_LEVEL_INFO, "answers again"},
        [CHANGE_DIED] = {LOG_LEVEL_WARN, "is dead"},
        [CHANGE_RETURNED] = {LOG_LEVEL_INFO, "is back"},
        [CHANGE_STALLED] = {LOG_LEVEL_WARN, "stalled"},
        [CHANGE_LEAVING] = {LOG_LEVEL_INFO, "is leaving"},
        [CHANGE_LEFT] = {LOG_LEVEL_INFO, "left"},
        [CHANGE_SET_ASIDE] = {LOG_LEVEL_WARN, "is set aside"},
    };
    struct member_event *event = &m->events[m->stats.events++ % MEMBERSHIP_MAX_EVENTS];
    *event = (struct member_event){
        .number = m->stats.events, .at_ms = m->now_ms, .change = change, .reason = member->aside};
    memcpy(event->name, member->name, sizeof event->name);
    if (m->io.log) {
        char line[LINE_BYTES];
        (void)snprintf(line, sizeof line, "%s %s at %s %s%s%s",
                       member == &m->self.member ? "this node" : "member", member->name,
                       MEMBER_ADDRESS(member), lines[change].text, why ? ": " : "", why ? why : "");
        m->io.log(m->io.context, lines[change].level, line);
    }
}

void timeline_log_problem(struct membership *m, enum log_level level, const char *format, ...) {
    if (!m->io.log) {
        return;
    }
    char line[LINE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);

    uint64_t hash = table_name_hash(line);
    struct problem *oldest = &m->problems[0];
    for (struct problem *slot = m->problems; slot < m->problems + PROBLEM_SLOTS; slot++) {
        if (slot->hash == hash && m->now_ms < slot->quiet_until_ms) {
            return;
        }
        oldest = slot->quiet_until_ms < oldest->quiet_until_ms ? slot : oldest;
    }
    // A flood of different warnings is cut short too, but cannot hide an error.
    if (!oldest->hash || m->now_ms >= oldest->quiet_until_ms || level == LOG_LEVEL_ERROR) {
        *oldest = (struct problem){hash, m->now_ms + QUIET_MS};
        m->io.log(m->io.context, level, line);
    }
}

static int by_name(const void *a, const void *b) {
    const struct member_status *x = a;
    const struct member_status *y = b;
    int order = strcmp(x->member.name, y->member.name);
    return order ? order : (int)x->state - (int)y->state;
}

static struct member_status status_of(const struct gossip_record *record, int64_t silence_ms) {
    struct member_status status = {record->member, record->state, record->since_ms};
    if (record->state == MEMBER_LEFT || silence_ms > ASIDE_SILENCE_MS) {
        status.member.aside = ASIDE_NONE;
    }
    status.state = status.member.aside ? MEMBER_SET_ASIDE : status.state;
    return status;
}

struct member_status *membership_members(const struct membership *m, size_t *count) {
    struct member_status *list = must_calloc(m->entry_count + 1, sizeof *list);
    list[0] = status_of(&m->self, 0);
    *count = 1;
    for (size_t i = 0; i < m->entry_count; i++) {
        const struct gossip_peer *peer = m->entries[i].peer;
        if (peer->was_member && !peer->obsolete) {
            list[(*count)++] = status_of(&peer->record, m->now_ms - peer->spoke_ms);
        }
    }
    qsort(list, *count, sizeof *list, by_name);
    return list;
}

struct member_event *membership_events(const struct membership *m, size_t *count) {
    *count = (size_t)MIN_OF(m->stats.events, (uint64_t)MEMBERSHIP_MAX_EVENTS);
    struct member_event *list = must_calloc(*count, sizeof *list);
    for (size_t i = 0; i < *count; i++) {
        list[i] = m->events[(m->stats.events - *count + i) % MEMBERSHIP_MAX_EVENTS];
    }
    return list;
}

struct membership_stats membership_stats(const struct membership *m) {
    return m->stats;
}
