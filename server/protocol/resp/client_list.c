// CLIENT INFO, LIST and KILL: reads their filters, asks the roster, and writes what it found.
#include "server/protocol/resp/client_list.h"

#include "common/util.h"
#include "server/protocol/resp/client_line.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/roster.h"

// The request's WORD_DETAIL.
enum form {
    FORM_LIST,
    FORM_KILL,
    FORM_KILL_ONE, // the old CLIENT KILL, with only an address
};

// Each reads the value at *at, and leaves *at on the last argument that it used. It replies with an
// error if it returns false.
typedef bool filter_reader(struct command *command, size_t *at, struct client_filter *filter);

static bool read_ids(struct command *command, size_t *at, struct client_filter *filter) {
    size_t count = 0;
    int64_t id = 0;
    bool positive = true;
    while (*at + count < command->count && number_parse_integer(command->args[*at + count], &id)) {
        positive &= id > 0;
        count++;
    }
    bool kills = command->spec->variant;
    if (count == 0 || (kills && !positive)) {
        command_error(command, "%s",
                      kills ? "ERR client-id should be greater than 0" : "ERR Invalid client ID");
        return false;
    }
    uint64_t *ids = calloc(count, sizeof *ids);
    if (!ids) {
        command_error(command, "OOM out of memory");
        return false;
    }
    for (size_t i = 0; i < count && number_parse_integer(command->args[*at + i], &id); i++) {
        ids[i] = (uint64_t)id;
    }
    client_filter_set_ids(filter, ids, count);
    *at += count - 1;
    return true;
}

static bool read_address(struct command *command, size_t *at, struct client_filter *filter) {
    client_filter_set_address(&filter->address, command->args[*at]);
    return true;
}

static bool read_local_address(struct command *command, size_t *at, struct client_filter *filter) {
    client_filter_set_address(&filter->local_address, command->args[*at]);
    return true;
}

static bool read_type(struct command *command, size_t *at, struct client_filter *filter) {
    static const struct {
        const char *name;
        enum client_type type;
    } TYPES[] = {{"normal", CLIENT_NORMAL},
                 {"pubsub", CLIENT_SUBSCRIBER},
                 {"master", CLIENT_REPLICATION},
                 {"replica", CLIENT_REPLICATION},
                 {"slave", CLIENT_REPLICATION}};
    for (size_t i = 0; i < COUNT_OF(TYPES); i++) {
        if (resp_word_is(command->args[*at], TYPES[i].name)) {
            filter->type = TYPES[i].type;
            return true;
        }
    }
    command_error(command, "ERR Unknown client type '%s'", TEXT_SHOWN(command->args[*at]));
    return false;
}

// Every connection belongs to the one user.
static bool read_user(struct command *command, size_t *at, struct client_filter *filter) {
    (void)filter;
    bool exists = bytes_equal(command->args[*at], bytes_of_text("default"));
    if (!exists) {
        command_error(command, "ERR No such user '%s'", TEXT_SHOWN(command->args[*at]));
    }
    return exists;
}

static bool read_skipme(struct command *command, size_t *at, struct client_filter *filter) {
    filter->skips_asker = resp_word_is(command->args[*at], "yes");
    bool valid = filter->skips_asker || resp_word_is(command->args[*at], "no");
    if (!valid) {
        command_error(command, "ERR syntax error: SKIPME takes yes or no, not '%s'",
                      TEXT_SHOWN(command->args[*at]));
    }
    return valid;
}

static bool read_age(struct command *command, size_t *at, struct client_filter *filter) {
    bool valid =
        number_parse_integer(command->args[*at], &filter->least_age_s) && filter->least_age_s > 0;
    if (!valid) {
        command_error(command, "ERR MAXAGE takes a number of seconds above 0, not '%s'",
                      TEXT_SHOWN(command->args[*at]));
    }
    return valid;
}

static const struct filter_row {
    const char *name;
    filter_reader *read;
} FILTERS[] = {
    {"id", read_ids},     {"addr", read_address}, {"laddr", read_local_address},
    {"type", read_type},  {"user", read_user},    {"skipme", read_skipme},
    {"maxage", read_age},
};

// Replies with an error if it returns false.
static bool read_filters(struct command *command, struct client_filter *filter) {
    for (size_t at = 2; at < command->count; at++) {
        struct bytes name = command->args[at++];
        const struct filter_row *row = FILTERS;
        while (row < FILTERS + COUNT_OF(FILTERS) && !resp_word_is(name, row->name)) {
            row++;
        }
        if (row == FILTERS + COUNT_OF(FILTERS)) {
            command_error(command, "ERR syntax error: unknown filter '%s'", TEXT_SHOWN(name));
            return false;
        }
        if (at == command->count) {
            command_error(command, "ERR syntax error: the filter '%s' needs a value", row->name);
            return false;
        }
        if (!row->read(command, &at, filter)) {
            return false;
        }
    }
    return true;
}

static void start(struct command *command, enum form form) {
    // EXEC waits only for operations, and an inquiry is none.
    if (command->batch && form == FORM_LIST) {
        resp_client_info(command);
        return;
    }
    if (command->batch) {
        command_error(command, "ERR '%s' cannot run in a transaction", command->spec->name);
        return;
    }
    struct roster_query query = {.filter.skips_asker = form == FORM_KILL,
                                 .write = form == FORM_LIST ? resp_put_client_line : NULL,
                                 .closes = form != FORM_LIST};
    if (form == FORM_KILL_ONE) {
        client_filter_set_address(&query.filter.address, command->args[2]);
    }
    if ((form == FORM_KILL_ONE || read_filters(command, &query.filter)) &&
        command_barrier(command)) {
        command->request->words[WORD_DETAIL] = form;
        command->client->inquiry = inquiry_new(command->session, &query);
    } else {
        client_filter_free(&query.filter);
    }
}

void resp_client_list(struct command *command) {
    bool kills = command->spec->variant;
    start(command, !kills ? FORM_LIST : command->count == 3 ? FORM_KILL_ONE : FORM_KILL);
}

void resp_client_info(struct command *command) {
    struct client_facts facts;
    roster_describe(command->session, &facts);
    struct buf text = {0};
    resp_put_client_line(&facts, &text);
    resp_put_verbatim(command_out(command), command->resp3, &text);
}

static void put_findings(const struct request *request, struct roster_findings *findings,
                         struct buf *out) {
    enum form form = (enum form)request->words[WORD_DETAIL];
    if (form == FORM_KILL_ONE && findings->count) {
        resp_put_status(out, "OK");
    } else if (findings->silent_workers && form == FORM_LIST) {
        resp_put_error(out,
                       "TRYAGAIN %u of the node's workers did not answer within --request-timeout",
                       findings->silent_workers);
    } else if (findings->silent_workers) {
        resp_put_error(out,
                       "ERR %u of the node's workers did not answer within --request-timeout; the "
                       "others closed %zu connections",
                       findings->silent_workers, findings->count);
    } else if (form == FORM_KILL_ONE) {
        resp_put_error(out, "ERR No such client");
    } else if (form == FORM_KILL) {
        resp_put_integer(out, (int64_t)findings->count);
    } else if (findings->text.failed) {
        resp_put_error(out, "OOM the list of %zu connections does not fit in --total-buffer",
                       findings->count);
    } else {
        resp_put_verbatim(out, request->words[WORD_RESP3], &findings->text);
    }
}

enum reply_status client_list_resume(struct session *session, struct request *request,
                                     struct output *output) {
    struct client *client = session->state;
    struct roster_findings findings;
    if (!inquiry_poll(client->inquiry, &findings)) {
        return REPLY_LATER;
    }
    inquiry_free(client->inquiry);
    client->inquiry = NULL;
    put_findings(request, &findings, &output->buf);
    buf_free(&findings.text);
    request->close_after = findings.includes_asker && request->words[WORD_DETAIL] != FORM_LIST;
    return REPLY_DONE;
}
