// memcached's text protocol, with its meta commands: finds each line, and hands it to its command.
#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/memcached/classic.h"
#include "server/protocol/memcached/keyless.h"
#include "server/protocol/memcached/memcached.h"
#include "server/protocol/memcached/meta.h"
#include "server/protocol/memcached/wrong_protocol.h"

enum {
    // A line that lists keys: enough for LIMIT_ARGUMENTS of them at 63 bytes.
    KEYS_LINE_BYTES = 64 * LIMIT_ARGUMENTS
};

#define NAME(literal)                                                                              \
    { (const uint8_t *)(literal), sizeof(literal) - 1 }

// Searched in order, so the commonest come first.
static const struct command {
    struct bytes name;
    void (*parse)(struct mc_line *line);
    int variant;
} COMMANDS[] = {
    {NAME("get"), mc_parse_get, 0},
    {NAME("mg"), mc_parse_meta_get, 0},
    {NAME("gets"), mc_parse_get, MC_GET_CAS},
    {NAME("set"), mc_parse_store, MC_MODE_SET},
    {NAME("ms"), mc_parse_meta_store, 0},
    {NAME("mn"), mc_parse_noop, 0},
    {NAME("md"), mc_parse_meta_delete, 0},
    {NAME("ma"), mc_parse_meta_arithmetic, 0},
    {NAME("delete"), mc_parse_delete, 0},
    {NAME("add"), mc_parse_store, MC_MODE_ADD},
    {NAME("cas"), mc_parse_store, MC_MODE_CAS},
    {NAME("incr"), mc_parse_arithmetic, 0},
    {NAME("decr"), mc_parse_arithmetic, MC_SUBTRACT},
    {NAME("touch"), mc_parse_touch, 0},
    {NAME("gat"), mc_parse_get, MC_GET_TOUCH},
    {NAME("gats"), mc_parse_get, MC_GET_TOUCH | MC_GET_CAS},
    {NAME("replace"), mc_parse_store, MC_MODE_REPLACE},
    {NAME("append"), mc_parse_store, MC_MODE_APPEND},
    {NAME("prepend"), mc_parse_store, MC_MODE_PREPEND},
    {NAME("me"), mc_parse_meta_debug, 0},
    {NAME("version"), mc_parse_version, 0},
    {NAME("stats"), mc_parse_stats, 0},
    {NAME("flush_all"), mc_parse_flush, 0},
    {NAME("verbosity"), mc_parse_verbosity, 0},
    {NAME("quit"), mc_parse_quit, 0},
};

// `name` need not be a command's.
static const struct command *find_command(struct bytes name) {
    for (const struct command *row = COMMANDS; row < COMMANDS + COUNT_OF(COMMANDS); row++) {
        if (row->name.size != name.size) {
            continue;
        }
        size_t same = 0; // for so few bytes, a loop beats a call to memcmp
        while (same < name.size && row->name.data[same] == name.data[same]) {
            same++;
        }
        if (same == name.size) {
            return row;
        }
    }
    return NULL;
}

// `line` is without its newline, and may be unfinished.
static bool is_too_long(struct bytes line) {
    if (line.size <= LIMIT_LINE_BYTES) {
        return false;
    }
    struct bytes start = bytes_of(line.data, 128);
    const struct command *command = find_command(mc_next_word(&start));
    return !command || command->parse != mc_parse_get || line.size > KEYS_LINE_BYTES;
}

static void run_line(struct mc_line *line) {
    const struct mc_session *state = line->session->state;
    struct bytes name = mc_next_word(&line->words);
    if (!state->has_commanded && line->session->authenticated &&
        mc_parse_needless_login(line, name)) {
        return;
    }
    const struct command *command = find_command(name);
    line->session->last_command = command ? (const char *)command->name.data : NULL;
    if (command && (line->session->authenticated || command->parse == mc_parse_quit)) {
        line->variant = command->variant;
        command->parse(line);
    } else if (!command && mc_turn_away_http(line, name)) {
        line->status = PARSE_STOP;
    } else if (!line->session->authenticated) {
        mc_parse_login(line, name);
    } else {
        mc_line_say(line, "ERROR");
    }
}

static enum parse_status parse(struct session *session, struct bytes input, size_t *used) {
    struct mc_session *state = session->state;
    if (!input.size) {
        return PARSE_MORE;
    }
    if (mc_skip(state, input, used)) {
        return PARSE_OK;
    }
    if (!state->greeted) {
        state->greeted = true;
        if (mc_turn_away_by_first_byte(session, input.data[0])) {
            *used = input.size;
            return PARSE_STOP;
        }
    }
    struct bytes fresh = bytes_after(input, state->scanned_bytes);
    const uint8_t *newline = memchr(fresh.data, '\n', fresh.size);
    size_t size = newline ? (size_t)(newline - input.data) : input.size;
    struct mc_line line = {.session = session, .words = {input.data, size}, .used = size};
    if (is_too_long(line.words)) {
        // Nothing after it can be trusted: a data block may follow.
        mc_line_say(&line, "CLIENT_ERROR line too long");
        line.status = PARSE_STOP;
    } else if (newline) {
        line.words.size -= size && newline[-1] == '\r';
        line.after = bytes_after(input, ++line.used);
        run_line(&line);
    } else {
        line.status = PARSE_MORE;
    }
    state->has_commanded |= line.status != PARSE_MORE;
    state->scanned_bytes = line.status == PARSE_MORE ? size : 0;
    *used = line.status == PARSE_MORE ? 0 : line.used;
    return line.status;
}

static enum reply_status reply(struct session *session, struct request *request,
                               struct output *output) {
    switch ((enum mc_reply)request->command) {
    case MC_REPLY_LINE:
        buf_append_bytes(&output->buf, request->source);
        buf_append_text(&output->buf, "\r\n");
        break;
    case MC_REPLY_WRONG_PROTOCOL:
        mc_reply_wrong_protocol(session, request, output);
        break;
    case MC_REPLY_SILENT:
        break;
    case MC_REPLY_VALUES:
        mc_reply_values(request, output);
        break;
    case MC_REPLY_STORE:
        mc_reply_store(request, output);
        break;
    case MC_REPLY_FOUND:
        mc_reply_found(request, output);
        break;
    case MC_REPLY_NUMBER:
        mc_reply_number(request, output);
        break;
    case MC_REPLY_STATS:
        mc_reply_stats(session, request, output);
        break;
    case MC_REPLY_META_GET:
    case MC_REPLY_META_STORE:
    case MC_REPLY_META_DELETE:
    case MC_REPLY_META_NUMBER:
    case MC_REPLY_META_DEBUG:
        mc_reply_meta(session, request, output);
        break;
    }
    return REPLY_DONE;
}

static void refuse(struct session *session, const char *reason, struct output *output) {
    (void)session;
    buf_printf(&output->buf, "SERVER_ERROR %s\r\n", reason);
}

const struct protocol protocol_memcached_text = {
    .name = "memcached text",
    .state_bytes = sizeof(struct mc_session),
    .parse = parse,
    .reply = reply,
    .refuse = refuse,
    .close = mc_session_close,
};
