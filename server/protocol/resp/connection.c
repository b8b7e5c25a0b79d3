// The commands about the connection itself.
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/listening.h"
#include "server/protocol/resp/redirect.h"
#include "server/protocol/resp/transaction.h"

void resp_ping(struct command *command) {
    if (command->count > 2) {
        command_arity_error(command);
    } else if (command->count == 2) {
        resp_echo(command);
    } else {
        command_constant(command, "+PONG\r\n");
    }
}

void resp_echo(struct command *command) {
    resp_put_bulk(command_out(command), command->args[1]);
}

void resp_ok(struct command *command) {
    command_ok(command);
}

void resp_quit(struct command *command) {
    command_ok(command);
    if (command->request) {
        command->request->close_after = true;
    }
}

void resp_select(struct command *command) {
    int64_t db = 0;
    if (!command_integer(command, 1, &db)) {
        return;
    }
    if (db < 0 || db >= STORE_DATABASES) {
        command_error(command, "ERR DB index is out of range");
        return;
    }
    command->client->settings.db = (uint8_t)db;
    command_ok(command);
}

static bool has_password(const struct command *command) {
    return command->session->server->options->secrets.password != NULL;
}

// There is one user, "default". Replies with an error if it returns false.
static bool log_in(struct command *command, struct bytes user, struct bytes password) {
    const struct server_api *server = command->session->server;
    bool right = !has_password(command) || server->password_matches(server->context, password);
    if (!right || !bytes_equal(user, bytes_of_text("default"))) {
        command_error(command, "WRONGPASS invalid username-password pair or user is disabled.");
        return false;
    }
    command->session->authenticated = true;
    return true;
}

void resp_auth(struct command *command) {
    if (command->count > 3) {
        command_syntax_error(command);
    } else if (command->count == 2 && !has_password(command)) {
        command_error(command, "ERR AUTH <password> called without any password configured for the "
                               "default user. Are you sure your configuration is correct?");
    } else if (log_in(command, command->count == 3 ? command->args[1] : bytes_of_text("default"),
                      command->args[command->count - 1])) {
        command_ok(command);
    }
}

// Sets one of the strings of CLIENT INFO. Replies with an error if it returns false.
static bool set_label(struct command *command, char *label, size_t size, struct bytes text,
                      const char *what) {
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] < '!' || text.data[i] > '~') {
            command_error(command, "ERR %s cannot contain spaces, newlines or special characters.",
                          what);
            return false;
        }
    }
    if (text.size >= size) {
        command_error(command, "ERR %s cannot be longer than %zu bytes.", what, size - 1);
        return false;
    }
    memcpy(label, text.data, text.size);
    label[text.size] = '\0';
    return true;
}

static bool set_name(struct command *command, struct bytes name) {
    struct settings *settings = &command->client->settings;
    return set_label(command, settings->name, sizeof settings->name, name, "Client names");
}

static void put_greeting(struct command *command) {
    bool resp3 = command->client->settings.resp3;
    struct buf *out = command_out(command);
    resp_put_map(out, resp3, 7);
    resp_put_named_text(out, "server", "redis");
    resp_put_named_text(out, "version", REDIS_VERSION);
    resp_put_named_integer(out, "proto", resp3 ? 3 : 2);
    resp_put_named_integer(out, "id", (int64_t)command->session->id);
    resp_put_named_text(out, "mode",
                        redirect_shows_cluster(command->session) ? "cluster" : "standalone");
    resp_put_named_text(out, "role", "master");
    resp_put_text(out, "modules");
    resp_put_array(out, 0);
}

void resp_hello(struct command *command) {
    int64_t version = command->resp3 ? 3 : 2;
    if (command->count > 1 && !number_parse_integer(command->args[1], &version)) {
        command_error(command, "ERR Protocol version is not an integer or out of range");
        return;
    }
    if (version != 2 && version != 3) {
        command_error(command, "NOPROTO unsupported protocol version");
        return;
    }
    const struct bytes *credentials = NULL;
    const struct bytes *name = NULL;
    for (size_t i = 2; i < command->count; i++) {
        if (resp_word_is(command->args[i], "auth") && i + 2 < command->count) {
            credentials = &command->args[i + 1];
            i += 2;
        } else if (resp_word_is(command->args[i], "setname") && i + 1 < command->count) {
            name = &command->args[++i];
        } else {
            command_error(command, "ERR Syntax error in HELLO option '%s'",
                          TEXT_SHOWN(command->args[i]));
            return;
        }
    }
    if (credentials && !log_in(command, credentials[0], credentials[1])) {
        return;
    }
    if (!command->session->authenticated) {
        command_error(command,
                      "NOAUTH HELLO needs the password: send AUTH first, or HELLO <proto> AUTH "
                      "default <password>");
    } else if (!name || set_name(command, *name)) {
        command->client->settings.resp3 = version == 3;
        put_greeting(command);
    }
}

void resp_reset(struct command *command) {
    transaction_end(command->session);
    listening_end(command->session);
    command->client->settings = (struct settings){0};
    command->session->authenticated = !has_password(command);
    command_constant(command, "+RESET\r\n");
}

void resp_client_id(struct command *command) {
    listening_open_inbox(command);
    resp_put_integer(command_out(command), (int64_t)command->session->id);
}

void resp_client_getname(struct command *command) {
    const char *name = command->client->settings.name;
    if (*name) {
        resp_put_text(command_out(command), name);
    } else {
        resp_put_null(command_out(command), command->resp3);
    }
}

void resp_client_setname(struct command *command) {
    if (set_name(command, command->args[2])) {
        command_ok(command);
    }
}

void resp_client_setinfo(struct command *command) {
    struct settings *settings = &command->client->settings;
    bool done = false;
    if (resp_word_is(command->args[2], "lib-name")) {
        done = set_label(command, settings->library, sizeof settings->library, command->args[3],
                         "lib-name");
    } else if (resp_word_is(command->args[2], "lib-ver")) {
        done = set_label(command, settings->library_version, sizeof settings->library_version,
                         command->args[3], "lib-ver");
    } else {
        command_error(command, "ERR Unrecognized option '%s'", TEXT_SHOWN(command->args[2]));
    }
    if (done) {
        command_ok(command);
    }
}
