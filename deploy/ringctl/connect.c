// Turns the common flags into a client's options.
#include "deploy/ringctl/connect.h"

#include "common/text.h"
#include "common/util.h"
#include "server/config/file.h"

#include <stdlib.h>

static const struct {
    const char *flag;
    enum ringcache_option option;
} tls_flags[] = {
    {"tls-ca", RINGCACHE_TLS_CA_FILE},
    {"tls-cert", RINGCACHE_TLS_CERT_FILE},
    {"tls-key", RINGCACHE_TLS_KEY_FILE},
    {"tls-server-name", RINGCACHE_TLS_SERVER_NAME},
};

// Takes the password out of a file's or a variable's text, just as a node does. NULL if it is
// empty.
static char *password_in(struct bytes text) {
    text = config_trim(text);
    struct bytes line = config_take_line(&text);
    return line.size ? text_copy(line) : NULL;
}

bool flag_password(const struct invocation *call, const char *name, const char *variable,
                   char **password) {
    const char *path = flag_text(call, name);
    if (!path) {
        const char *text = getenv(variable);
        *password = password_in(bytes_of_text(text ? text : ""));
        return true;
    }
    struct buf raw = {0};
    struct buf text = {0};
    struct buf error = {0};
    bool read =
        config_read_file(path, &raw, &error) && config_decode(buf_bytes(&raw), &text, &error);
    *password = read ? password_in(buf_bytes(&text)) : NULL;
    if (!*password) {
        print_failure(call, EXIT_USAGE, "--%s: %s", name,
                      error.size && !error.failed ? (const char *)error.data : "it is empty");
    }
    buf_free(&error);
    buf_free(&text);
    buf_free(&raw);
    return *password != NULL;
}

static bool apply_flags(const struct invocation *call, struct ringcache *client) {
    int64_t timeout_ms = 0;
    char *password = NULL;
    if (!flag_duration(call, "timeout", &timeout_ms) ||
        !flag_password(call, "password-file", "RINGCACHE_PASSWORD", &password)) {
        return false;
    }
    enum ringcache_status status = ringcache_set_text(client, RINGCACHE_PASSWORD, password);
    free(password);
    if (!status && flag_text(call, "timeout")) {
        status = ringcache_set_number(client, RINGCACHE_TIMEOUT_MS, (uint64_t)timeout_ms);
    }
    if (!status && flag_text(call, "tls")) {
        status = ringcache_set_number(client, RINGCACHE_TLS, 1);
    }
    for (size_t i = 0; !status && i < COUNT_OF(tls_flags); i++) {
        status =
            ringcache_set_text(client, tls_flags[i].option, flag_text(call, tls_flags[i].flag));
    }
    // A call with no operations checks the servers and the TLS files.
    if (status || ringcache_run(client, NULL, 0)) {
        print_failure(call, EXIT_USAGE, "%s", ringcache_error(client));
        return false;
    }
    return true;
}

const char *flag_servers(const struct invocation *call) {
    const char *servers = flag_text(call, "server");
    return servers ? servers : "127.0.0.1:7400";
}

bool flag_has_one_server(const struct invocation *call) {
    return !strchr(flag_servers(call), ',');
}

struct ringcache *connect_client(const struct invocation *call, const char *servers) {
    struct ringcache *client = ringcache_new(servers ? servers : flag_servers(call));
    if (!client) {
        print_failure(call, EXIT_FAILED, "out of memory");
    } else if (!apply_flags(call, client)) {
        ringcache_free(client);
        return NULL;
    }
    return client;
}
