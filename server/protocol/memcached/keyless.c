// Parses and answers flush_all, stats, version, quit and the text form of authentication.
#include "server/protocol/memcached/keyless.h"

#include "server/command/mc_number.h"
#include "server/protocol/limits.h"
#include "server/protocol/memcached/stats.h"

// [<delay>] [noreply]
void mc_parse_flush(struct mc_line *line) {
    struct bytes words[2];
    int count = mc_line_split(line, words, 0, 2);
    if (count < 0) {
        return;
    }
    int64_t delay = 0;
    if (count > line->noreply && !mc_parse_exptime(words[0], &delay)) {
        mc_line_say(line, MC_BAD_EXPIRY);
        return;
    }
    struct request *request =
        mc_line_adopt(line, mc_request_flush(line->session, delay), MC_REPLY_FOUND);
    if (request) {
        request->source = bytes_of_text("OK\r\n");
    }
}

void mc_parse_version(struct mc_line *line) {
    mc_line_say(line, "VERSION " MC_VERSION);
}

// <level> [noreply]. Test suites send it; the log's level is the operator's to set.
void mc_parse_verbosity(struct mc_line *line) {
    struct bytes words[2];
    uint64_t level = 0;
    if (mc_line_split(line, words, 1, 2) > 0) {
        mc_line_say(line, mc_parse_unsigned(words[0], &level) ? "OK" : MC_BAD_FORMAT);
    }
}

void mc_parse_noop(struct mc_line *line) {
    mc_line_say(line, "MN");
}

void mc_parse_quit(struct mc_line *line) {
    struct request *request = mc_line_request(line, MC_REPLY_SILENT, 0);
    if (request) {
        request->close_after = true;
    }
    line->status = PARSE_STOP;
}

void mc_parse_stats(struct mc_line *line) {
    struct bytes name = mc_next_word(&line->words);
    enum mc_stats_group group = mc_stats_group(name);
    if (bytes_equal(name, bytes_of_text("cachedump"))) {
        mc_line_say(line, "CLIENT_ERROR stats cachedump not allowed");
    } else if (group == MC_STATS_UNKNOWN) {
        mc_line_say(line, "ERROR");
    } else {
        struct request *request = mc_line_request(line, MC_REPLY_STATS, 0);
        if (request) {
            request->words[0] = group;
            request->barrier = true; // it counts the commands before it, and none after
        }
    }
}

static void write_stat(void *context, const char *name, const char *value) {
    buf_printf(context, "STAT %s %s\r\n", name, value);
}

void mc_reply_stats(struct session *session, const struct request *request, struct output *output) {
    enum mc_stats_group group = (enum mc_stats_group)request->words[0];
    mc_stats_write(session, group, write_stat, &output->buf);
    buf_append_text(&output->buf, group == MC_STATS_RESET ? "RESET\r\n" : "END\r\n");
}

// The login is a set of any key, whose value is a user name, a space and the password.
static bool may_be_login(struct bytes name, struct bytes words, size_t *size) {
    struct bytes size_word = {0};
    for (int i = 0; i < 4; i++) {
        size_word = mc_next_word(&words);
    }
    return bytes_equal(name, bytes_of_text("set")) && mc_parse_block_size(size_word, size);
}

bool mc_parse_needless_login(struct mc_line *line, struct bytes name) {
    const struct server_api *server = line->session->server;
    size_t size = 0;
    if (!server->options->secrets.password || !may_be_login(name, line->words, &size) ||
        line->used + size + 2 > LIMIT_UNAUTHENTICATED_BYTES) {
        return false;
    }
    if (line->after.size >= size + 2) {
        struct bytes login = bytes_of(line->after.data, size);
        mc_next_word(&login);
        if (login.size < 2 || !server->is_password(server->context, bytes_after(login, 1))) {
            return false;
        }
    }
    mc_parse_login(line, name);
    return true;
}

void mc_parse_login(struct mc_line *line, struct bytes name) {
    size_t size = 0;
    struct bytes login;
    if (!may_be_login(name, line->words, &size)) {
        mc_line_say(line, "CLIENT_ERROR unauthenticated");
    } else if (line->used + size + 2 > LIMIT_UNAUTHENTICATED_BYTES) {
        mc_line_say(line, "CLIENT_ERROR unauthenticated");
        line->status = PARSE_STOP;
    } else if (mc_line_take_block(line, size, &login)) {
        mc_next_word(&login);
        if (login.size < 2) {
            mc_line_say(line, "CLIENT_ERROR bad authentication token format");
        } else if (mc_authenticate(line->session, bytes_after(login, 1))) {
            mc_line_say(line, "STORED");
        } else {
            mc_line_say(line, "CLIENT_ERROR authentication failure");
        }
    }
}
