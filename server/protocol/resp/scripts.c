// EVAL, its other forms and SCRIPT. Each is a procedure, and is the host of the script that it
// runs.
#include "server/protocol/resp/scripts.h"

#include "common/util.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/procedure.h"
#include "server/protocol/resp/script_sharing.h"
#include "server/script/limits.h"

enum {
    FIRST_KEY = 3, // among EVAL's arguments
    // How often a node that has a script may check that the others have it too.
    SHARING_PERIOD_MS = 1000,
    KEEP_REPLY_BYTES = 64 * 1024,
};

#define NO_SCRIPT "NOSCRIPT No matching script. Please use EVAL."

struct host {
    struct script_host callbacks;
    struct command *command;
    struct buf reply;
};

struct script_engine *scripts_new_engine(struct script_node *node, uint64_t seed) {
    return script_engine_new(node, REDIS_VERSION, seed);
}

static struct script_cache *cache_of(const struct command *command) {
    return script_engine_cache(command->session->server->scripts);
}

// The reply to a command that a script may not run, or NULL.
static const char *refusal(const struct script_command *call) {
    const struct command_spec *spec = spec_resolve(call->args, call->count);
    if (!spec) {
        return "-ERR Unknown Redis command called from script\r\n";
    }
    if (!spec_takes(spec, call->count)) {
        return "-ERR Wrong number of args calling Redis command from script\r\n";
    }
    if (spec->flags & COMMAND_NOT_IN_SCRIPT) {
        return "-ERR This Redis command is not allowed from script\r\n";
    }
    if (call->read_only && spec->flags & (COMMAND_WRITES | COMMAND_PUBLISHES)) {
        return "-ERR Write commands are not allowed from read-only scripts.\r\n";
    }
    return NULL;
}

static bool host_call(struct script_host *callbacks, const struct script_command *call,
                      struct bytes *reply) {
    struct host *host = CONTAINER_OF(callbacks, struct host, callbacks);
    const char *refused = refusal(call);
    if (refused) {
        *reply = bytes_of_text(refused);
        return true;
    }
    buf_reset(&host->reply, KEEP_REPLY_BYTES);
    bool goes_on =
        procedure_call(host->command, call->args, call->count, call->resp3, &host->reply);
    *reply = host->reply.failed ? bytes_of_text("-OOM no memory for a command's reply\r\n")
                                : buf_bytes(&host->reply);
    return goes_on;
}

static bool host_keep_going(struct script_host *callbacks) {
    return procedure_keep_going(
        CONTAINER_OF(callbacks, struct host, callbacks)->command->procedure);
}

static bool host_knows(struct script_host *callbacks, const struct bytes *args, size_t count) {
    (void)callbacks;
    return spec_resolve(args, count) != NULL;
}

static enum script_outcome run(struct command *command, const struct script_request *request) {
    struct host host = {.callbacks = {host_call, host_keep_going, host_knows}, .command = command};
    enum script_outcome outcome = script_run(command->session->server->scripts, request,
                                             &host.callbacks, command_out(command));
    buf_free(&host.reply);
    return outcome;
}

// These two reply with an error if they return false.
static bool read_body(struct command *command, size_t index, struct script_request *request) {
    if (command->args[index].size > SCRIPT_BODY_BYTES) {
        command_error(command, "ERR Script exceeds the limit of 1 MiB of source");
        return false;
    }
    request->body = &command->args[index];
    request->digest = digest_of(*request->body);
    return true;
}

static bool read_arguments(struct command *command, struct script_request *request) {
    int64_t keys;
    if (!command_integer(command, FIRST_KEY - 1, &keys)) {
        return false;
    }
    size_t rest = command->count - FIRST_KEY;
    if (keys < 0 || (uint64_t)keys > rest) {
        command_error(command, "ERR Number of keys can't be %s",
                      keys < 0 ? "negative" : "greater than number of args");
        return false;
    }
    *request = (struct script_request){.keys = command->args + FIRST_KEY,
                                       .key_count = (size_t)keys,
                                       .args = command->args + FIRST_KEY + keys,
                                       .arg_count = rest - (size_t)keys,
                                       .resp3 = command->resp3,
                                       .read_only = !(command->spec->flags & COMMAND_WRITES)};
    return true;
}

void resp_eval(struct command *command) {
    struct script_request request;
    if (read_arguments(command, &request) && read_body(command, 1, &request)) {
        run(command, &request);
    }
}

// A coordinated run cannot tell why its attempt failed. In case the keys' owner lacks the script,
// it checks with the members now and then. Returns false if the procedure has been stopped.
static bool share_if_needed(struct command *command, const struct script_request *request) {
    struct procedure *procedure = command->procedure;
    struct script_cache *cache = cache_of(command);
    bool needed = !script_cache_find(cache, &request->digest, NULL) ||
                  (request->key_count && script_cache_is_due(cache, &request->digest,
                                                             procedure->now_ms, SHARING_PERIOD_MS));
    return !needed || script_share_known(procedure, cache, &request->digest);
}

void resp_evalsha(struct command *command) {
    struct script_request request;
    if (command->args[1].size != DIGEST_TEXT_BYTES) {
        command_error(command, NO_SCRIPT);
        return;
    }
    if (!read_arguments(command, &request)) {
        return;
    }
    bool valid = digest_parse(command->args[1], &request.digest);
    if (valid && procedure_is_attempt(command->procedure)) {
        if (run(command, &request) == SCRIPT_UNKNOWN) {
            procedure_give_up(command->procedure);
        }
    } else if (!valid ||
               (share_if_needed(command, &request) && run(command, &request) == SCRIPT_UNKNOWN)) {
        command_error(command, NO_SCRIPT);
    }
}

void resp_script_load(struct command *command) {
    struct script_request request = {.load_only = true};
    if (read_body(command, 2, &request) && run(command, &request) == SCRIPT_ANSWERED) {
        script_share(command->procedure, *request.body, true);
    }
}

void resp_script_exists(struct command *command) {
    size_t count = command->count - 2;
    struct digest *digests = calloc(count, sizeof *digests + 1);
    if (!digests) {
        command_out(command)->failed = true;
        return;
    }
    uint8_t *found = (uint8_t *)(digests + count);
    bool lacking = false, goes_on = true;
    for (size_t i = 0; i < count && goes_on; i++) {
        if (digest_parse(command->args[2 + i], &digests[i])) {
            found[i] = script_cache_find(cache_of(command), &digests[i], NULL);
            lacking |= !found[i];
        } else {
            digests[i] = (struct digest){0};
        }
        goes_on = i % 1024 != 1023 || procedure_keep_going(command->procedure);
    }
    if (goes_on && (!lacking || script_share_find(command->procedure, digests, count, found))) {
        resp_put_array(command_out(command), count);
        for (size_t i = 0; i < count; i++) {
            resp_put_integer(command_out(command), found[i]);
        }
    }
    free(digests);
}

void resp_script_flush(struct command *command) {
    bool has_mode = command->count == 3 && (resp_word_is(command->args[2], "sync") ||
                                            resp_word_is(command->args[2], "async"));
    if (command->count > 2 && !has_mode) {
        command_error(command, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
    } else if (script_share_flush(command->procedure)) {
        script_cache_flush(cache_of(command));
        resp_put_status(command_out(command), "OK");
    }
}

// In Redis a script can be killed once it has blocked the server for 5 s. Here none blocks it.
void resp_script_kill(struct command *command) {
    command_error(command, "NOTBUSY No scripts in execution right now.");
}
