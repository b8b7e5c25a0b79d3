// The commands about the connection itself.
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/transaction.h"

#include <inttypes.h>

void resp_ping(struct call *call) {
    if (call->count > 2) {
        call_arity_error(call);
    } else if (call->count == 2) {
        resp_echo(call);
    } else {
        call_constant(call, "+PONG\r\n");
    }
}

void resp_echo(struct call *call) {
    resp_put_bulk(call_out(call), call->args[1]);
}

void resp_ok(struct call *call) {
    call_ok(call);
}

void resp_quit(struct call *call) {
    call_ok(call);
    if (call->request) {
        call->request->close_after = true;
    }
}

void resp_select(struct call *call) {
    int64_t db = 0;
    if (!call_integer(call, 1, &db)) {
        return;
    }
    if (db < 0 || db >= STORE_DATABASES) {
        call_error(call, "ERR DB index is out of range");
        return;
    }
    call->client->settings.db = (uint8_t)db;
    call_ok(call);
}

static bool has_password(const struct call *call) {
    return call->session->host->options->secrets.password != NULL;
}

// There is one user, "default". Replies with an error if it returns false.
static bool log_in(struct call *call, struct bytes user, struct bytes password) {
    const struct host *host = call->session->host;
    bool right = !has_password(call) || host->password_matches(host->context, password);
    if (!right || !bytes_equal(user, bytes_of_text("default"))) {
        call_error(call, "WRONGPASS invalid username-password pair or user is disabled.");
        return false;
    }
    call->session->authenticated = true;
    return true;
}

void resp_auth(struct call *call) {
    if (call->count > 3) {
        call_syntax_error(call);
    } else if (call->count == 2 && !has_password(call)) {
        call_error(call, "ERR AUTH <password> called without any password configured for the "
                         "default user. Are you sure your configuration is correct?");
    } else if (log_in(call, call->count == 3 ? call->args[1] : bytes_of_text("default"),
                      call->args[call->count - 1])) {
        call_ok(call);
    }
}

// Sets one of the strings of CLIENT INFO. Replies with an error if it returns false.
static bool set_label(struct call *call, char *label, size_t size, struct bytes text,
                      const char *what) {
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] < '!' || text.data[i] > '~') {
            call_error(call, "ERR %s cannot contain spaces, newlines or special characters.", what);
            return false;
        }
    }
    if (text.size >= size) {
        call_error(call, "ERR %s cannot be longer than %zu bytes.", what, size - 1);
        return false;
    }
    memcpy(label, text.data, text.size);
    label[text.size] = '\0';
    return true;
}

static bool set_name(struct call *call, struct bytes name) {
    struct settings *settings = &call->client->settings;
    return set_label(call, settings->name, sizeof settings->name, name, "Client names");
}

static void put_greeting(struct call *call) {
    bool resp3 = call->client->settings.resp3;
    struct buf *out = call_out(call);
    resp_put_map(out, resp3, 7);
    resp_put_named_text(out, "server", "redis");
    resp_put_named_text(out, "version", REDIS_VERSION);
    resp_put_named_integer(out, "proto", resp3 ? 3 : 2);
    resp_put_named_integer(out, "id", (int64_t)call->session->id);
    resp_put_named_text(out, "mode",
                        call->session->host->options->redis_cluster_api ? "cluster" : "standalone");
    resp_put_named_text(out, "role", "master");
    resp_put_text(out, "modules");
    resp_put_array(out, 0);
}

void resp_hello(struct call *call) {
    int64_t version = call->resp3 ? 3 : 2;
    if (call->count > 1 && !number_parse_integer(call->args[1], &version)) {
        call_error(call, "ERR Protocol version is not an integer or out of range");
        return;
    }
    if (version != 2 && version != 3) {
        call_error(call, "NOPROTO unsupported protocol version");
        return;
    }
    const struct bytes *credentials = NULL;
    const struct bytes *name = NULL;
    for (size_t i = 2; i < call->count; i++) {
        if (resp_word_is(call->args[i], "auth") && i + 2 < call->count) {
            credentials = &call->args[i + 1];
            i += 2;
        } else if (resp_word_is(call->args[i], "setname") && i + 1 < call->count) {
            name = &call->args[++i];
        } else {
            call_error(call, "ERR Syntax error in HELLO option '%s'", TEXT_SHOWN(call->args[i]));
            return;
        }
    }
    if (credentials && !log_in(call, credentials[0], credentials[1])) {
        return;
    }
    if (!call->session->authenticated) {
        call_error(call, "NOAUTH HELLO needs the password: send AUTH first, or HELLO <proto> AUTH "
                         "default <password>");
    } else if (!name || set_name(call, *name)) {
        call->client->settings.resp3 = version == 3;
        put_greeting(call);
    }
}

void resp_reset(struct call *call) {
    transaction_end(call->session);
    call->client->settings = (struct settings){0};
    call->session->authenticated = !has_password(call);
    call_constant(call, "+RESET\r\n");
}

void resp_client_id(struct call *call) {
    resp_put_integer(call_out(call), (int64_t)call->session->id);
}

void resp_client_getname(struct call *call) {
    const char *name = call->client->settings.name;
    if (*name) {
        resp_put_text(call_out(call), name);
    } else {
        resp_put_null(call_out(call), call->resp3);
    }
}

void resp_client_setname(struct call *call) {
    if (set_name(call, call->args[2])) {
        call_ok(call);
    }
}

void resp_client_setinfo(struct call *call) {
    struct settings *settings = &call->client->settings;
    bool done = false;
    if (resp_word_is(call->args[2], "lib-name")) {
        done =
            set_label(call, settings->library, sizeof settings->library, call->args[3], "lib-name");
    } else if (resp_word_is(call->args[2], "lib-ver")) {
        done = set_label(call, settings->library_version, sizeof settings->library_version,
                         call->args[3], "lib-ver");
    } else {
        call_error(call, "ERR Unrecognized option '%s'", TEXT_SHOWN(call->args[2]));
    }
    if (done) {
        call_ok(call);
    }
}

// Clients' parsers require the fields that are always 0 here.
void resp_client_info(struct call *call) {
    const struct settings *settings = &call->client->settings;
    struct buf text = {0};
    buf_printf(&text,
               "id=%" PRIu64 " addr=%s name=%s age=0 idle=0 flags=N db=%u sub=0 psub=0 multi=-1 "
               "qbuf=0 qbuf-free=0 argv-mem=0 obl=0 oll=0 omem=0 tot-mem=0 cmd=%s user=default "
               "resp=%d lib-name=%s lib-ver=%s\n",
               call->session->id, call->session->address, settings->name, settings->db,
               call->command->name, call->resp3 ? 3 : 2, settings->library,
               settings->library_version);
    resp_put_report(call_out(call), call->resp3, &text);
}
