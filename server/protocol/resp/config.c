// CONFIG GET: the node's options, and the parameters of Redis that clients and tools ask for.
#include "server/command/glob.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/redirect.h"

enum {
    MAX_PATTERNS = 64
};

struct selection {
    struct glob *globs[MAX_PATTERNS];
    size_t glob_count;
    struct buf pairs;
    size_t pair_count;
};

static void offer(struct selection *selection, const char *name, struct bytes value) {
    for (size_t i = 0; i < selection->glob_count; i++) {
        if (selection->globs[i] && glob_matches(selection->globs[i], bytes_of_text(name))) {
            resp_put_text(&selection->pairs, name);
            resp_put_bulk(&selection->pairs, value);
            selection->pair_count++;
            return;
        }
    }
}

static void offer_number(struct selection *selection, const char *name, int64_t number) {
    uint8_t text[NUMBER_INTEGER_BYTES];
    offer(selection, name, number_format_integer(text, number));
}

static void offer_all(struct selection *selection, const struct session *session) {
    const struct options *options = session->server->options;
    offer(selection, "save", bytes_of_text(""));
    offer(selection, "appendonly", bytes_of_text("no"));
    offer(selection, "notify-keyspace-events", bytes_of_text(""));
    offer(selection, "maxmemory-policy", bytes_of_text(redis_eviction_policy(options->eviction)));
    offer(selection, "cluster-enabled",
          bytes_of_text(redirect_shows_cluster(session) ? "yes" : "no"));
    offer_number(selection, "databases", STORE_DATABASES);
    offer_number(selection, "maxmemory", (int64_t)options->memory_bytes);
    offer_number(selection, "maxclients", session->server->connection_limit);
    offer_number(selection, "timeout", (options->idle_timeout_ms + 999) / 1000);
    offer_number(selection, "proto-max-bulk-len", (int64_t)options->max_value_bytes);
    struct buf value = {0};
    for (size_t i = 0; i < options_count(); i++) {
        value.size = 0;
        options_format(options, i, &value);
        offer(selection, options_name(i), buf_bytes(&value));
    }
    selection->pairs.failed |= value.failed;
    buf_free(&value);
}

void resp_config_get(struct command *command) {
    struct selection selection = {.glob_count = command->count - 2};
    if (selection.glob_count > MAX_PATTERNS) {
        command_error(command, "ERR CONFIG GET takes at most %d patterns", MAX_PATTERNS);
        return;
    }
    for (size_t i = 0; i < selection.glob_count; i++) {
        selection.globs[i] = glob_new(command->args[i + 2], true);
    }
    offer_all(&selection, command->session);
    resp_put_map(command_out(command), command->resp3, selection.pair_count);
    resp_put_items(command_out(command), &selection.pairs);
    for (size_t i = 0; i < selection.glob_count; i++) {
        free(selection.globs[i]);
    }
}
