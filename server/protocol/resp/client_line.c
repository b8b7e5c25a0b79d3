// What a RESP connection tells of itself, and the line that shows any connection.
#include "server/protocol/resp/client_line.h"

#include "server/protocol/resp/client.h"

#include <inttypes.h>

void resp_describe_client(const struct session *session, struct client_facts *facts) {
    const struct client *client = session->state;
    facts->db = client->settings.db;
    facts->resp_version = client->settings.resp3 ? 3 : 2;
    facts->name = client->settings.name;
    facts->library = client->settings.library;
    facts->library_version = client->settings.library_version;
    facts->in_transaction = client->transaction.open;
    facts->queued_commands = client->transaction.command_count;
    facts->queued_bytes = client->transaction.commands.size;
    const struct subscriber *subscriber = client->listening.subscriber;
    if (subscriber) {
        facts->channels = subscriber_count(subscriber, TOPIC_CHANNEL);
        facts->patterns = subscriber_count(subscriber, TOPIC_PATTERN);
        facts->shard_channels = subscriber_count(subscriber, TOPIC_SHARD);
    }
    facts->is_tracking = client->listening.tracking.is_on;
    facts->redirect_id = client->listening.tracking.redirect;
}

static const char *or_else(const char *text, const char *otherwise) {
    return text ? text : otherwise;
}

static void put_flags(const struct client_facts *facts, struct buf *text) {
    size_t start = text->size;
    buf_append_text(text, client_is_subscriber(facts) ? "P" : "");
    buf_append_text(text, facts->in_transaction ? "x" : "");
    buf_append_text(text, facts->is_tracking ? "t" : "");
    buf_append_text(text, facts->is_closing ? "c" : "");
    buf_append_text(text, text->size == start ? "N" : "");
}

// Redis has no such field, and some clients' parsers refuse one that they do not know. So it is
// left out for RESP, which is all that CLIENT INFO can show.
static void put_protocol(const struct client_facts *facts, struct buf *text) {
    if (facts->resp_version) {
        return;
    }
    buf_append_text(text, " protocol=");
    for (const char *at = or_else(facts->protocol, "unknown"); *at; at++) {
        buf_append(text, *at == ' ' ? "-" : at, 1);
    }
}

// `oll` is the length of Redis's list of replies. Here they are all in the buffer that `obl` gives.
void resp_put_client_line(const struct client_facts *facts, struct buf *text) {
    buf_printf(text,
               "id=%" PRIu64 " addr=%s laddr=%s fd=%d name=%s age=%" PRId64 " idle=%" PRId64
               " flags=",
               facts->id, facts->address, facts->local_address, facts->fd, or_else(facts->name, ""),
               facts->age_ms / 1000, facts->idle_ms / 1000);
    put_flags(facts, text);
    buf_printf(text, " db=%u sub=%zu psub=%zu ssub=%zu multi=%" PRId64, facts->db, facts->channels,
               facts->patterns, facts->shard_channels,
               facts->in_transaction ? (int64_t)facts->queued_commands : -1);
    buf_printf(text,
               " qbuf=%zu qbuf-free=%zu argv-mem=%zu multi-mem=%zu obl=%zu oll=0 omem=%zu"
               " tot-mem=%zu events=%s%s",
               facts->input_bytes, facts->input_free_bytes, facts->request_bytes,
               facts->queued_bytes, facts->output_bytes, facts->output_held_bytes,
               facts->total_bytes, facts->awaits_read ? "r" : "", facts->awaits_write ? "w" : "");
    buf_printf(text, " cmd=%s user=default redir=%" PRId64 " resp=%u lib-name=%s lib-ver=%s",
               or_else(facts->last_command, "NULL"),
               facts->is_tracking ? (int64_t)facts->redirect_id : -1, facts->resp_version,
               or_else(facts->library, ""), or_else(facts->library_version, ""));
    put_protocol(facts, text);
    buf_append_text(text, "\n");
}
