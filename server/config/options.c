// Loads the options from all their sources, works out the rest, and checks them together.
#include "server/config/options.h"

#include "common/text.h"
#include "common/util.h"
#include "server/config/addresses.h"
#include "server/config/certificates.h"
#include "server/config/cpus.h"
#include "server/config/file.h"
#include "server/config/networks.h"
#include "server/config/secrets.h"
#include "server/config/value_limit.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static bool take_config_file(struct sources *sources) {
    const char *path = sources->options->config;
    struct buf contents = {0};
    bool valid = !path || (config_read_file(path, &contents, sources->error) &&
                           sources_take_file(sources, path, buf_bytes(&contents)));
    buf_free(&contents);
    return valid;
}

static void fill_defaults(struct options *options) {
    if (!options->name) {
        char host[HOST_NAME_MAX + 1] = "localhost";
        char name[sizeof host + sizeof ":65535"];
        (void)gethostname(host, sizeof host);
        (void)snprintf(name, sizeof name, "%s:%u", host, options->port);
        options->name = text_copy(bytes_of_text(name));
    }
    if (!options->zone) {
        options->zone = text_copy(bytes_of_text(""));
    }
    if (!options->threads) {
        unsigned cores = cpus_usable();
        options->threads = MIN_OF(cores, OPTIONS_MAX_THREADS);
    }
}

// A node that is going to run loads the certificates itself.
static bool check_tls(const struct options *options, bool load, struct buf *error) {
    const char *paths[] = {options->tls_cert, options->tls_key, options->tls_ca};
    if ((paths[0] || paths[1] || paths[2]) && !(paths[0] && paths[1])) {
        buf_printf(error, "TLS needs both --tls-cert and --tls-key");
        return false;
    }
    if (options->http_tls && !paths[0]) {
        buf_printf(error, "--http-tls needs a certificate: give --tls-cert and --tls-key");
        return false;
    }
    if (!paths[0] || !load) {
        return true;
    }
    SSL_CTX *context = certificates_load(options, error);
    bool loaded = context != NULL;
    SSL_CTX_free(context);
    return loaded;
}

// A secret's variable beats a file that only the --config file names, as with any other option.
static bool load_secrets(struct sources *sources) {
    const char *names[] = {"password-file", "cluster-key-file"};
    const char *variables[] = {sources->password, sources->cluster_keys};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (variables[i] && sources_origin(sources, names[i]) == SOURCE_FILE) {
            char **path = option_string(option_find(names[i]), sources->options);
            free(*path);
            *path = NULL;
        }
    }
    return secrets_load(sources->options, sources->password, sources->cluster_keys, sources->error);
}

static bool check_exposure(const struct options *options, bool loopback, struct buf *error) {
    bool password = options->secrets.password;
    bool key = options->secrets.cluster_key_count;
    if (loopback || options->insecure || (password && key)) {
        return true;
    }
    buf_printf(error, "refusing to listen on %s, beyond loopback, without %s%s%s.", options->bind,
               password ? "" : "a password", password || key ? "" : " and ",
               key ? "" : "a cluster key");
    if (!password) {
        buf_printf(error, "\n  For clients: openssl rand -hex 16 > password, "
                          "and --password-file password");
        buf_printf(error, "\n  For memcached clients that cannot give it, add --memcached-trust");
    }
    if (!key) {
        buf_printf(error, "\n  For peers, the same on every node: openssl rand -hex 32 > key, "
                          "and --cluster-key-file key");
    }
    buf_printf(error, "\n  Or, if you trust everyone who can reach this address: --insecure");
    return false;
}

static bool complete(struct sources *sources) {
    struct options *options = sources->options;
    struct buf *error = sources->error;
    bool loopback = false;
    fill_defaults(options);
    value_limit_settle(options);
    return addresses_settle_ports(sources) && addresses_split_seeds(options, error) &&
           addresses_settle_hosts(sources, &loopback) &&
           check_tls(options, sources->check, error) && load_secrets(sources) &&
           networks_settle(options, error) && check_exposure(options, loopback, error);
}

// What --check-config prints, which is itself a valid file.
static void write_in_force(const struct options *options, struct buf *out) {
    buf_printf(out, "# The options are valid. These are in force:\n");
    struct buf value = {0};
    for (size_t i = 0; i < options_count(); i++) {
        value.size = 0;
        option_format(&option_rows[i], options, true, &value);
        if (value.size && strcmp(option_rows[i].name, "config") != 0) {
            const char *text = (const char *)value.data;
            const char *quote = strchr(text, '"') ? "'" : "\"";
            quote = strpbrk(text, "#;'\"") ? quote : "";
            // Read back, the default of --max-value would hold for memcached too.
            bool is_comment = option_rows[i].offset == offsetof(struct options, max_value_bytes) &&
                              options->max_value_bytes != options->usual_value_bytes;
            buf_printf(out, "%s%s = %s%s%s\n", is_comment ? "# " : "", option_rows[i].name, quote,
                       text, quote);
        }
    }
    buf_free(&value);
}

enum options_status options_load(struct options *options, int argc, char *const *argv,
                                 char *const *environment, struct buf *message) {
    struct sources sources;
    struct buf error = {0};
    sources_begin(&sources, options, &error);
    bool valid = sources_take_flags(&sources, argc, argv);
    enum options_status status = OPTIONS_DONE;
    if (sources.help) {
        options_write_help(message);
    } else if (sources.version) {
        buf_printf(message, "ringcached %s\n", RINGCACHE_VERSION);
    } else if (!valid || !sources_take_environment(&sources, environment) ||
               !take_config_file(&sources) || !complete(&sources)) {
        buf_printf(message, "ringcached: %.*s\n%s", (int)error.size, error.data,
                   valid ? "" : "ringcached --help lists the options.\n");
        status = sources.may_pass ? OPTIONS_UNAVAILABLE : OPTIONS_WRONG;
    } else if (sources.check) {
        write_in_force(options, message);
    } else {
        status = OPTIONS_RUN;
    }
    buf_free(&error);
    return status;
}

void options_free(struct options *options) {
    for (size_t i = 0; i < options_count(); i++) {
        char **string = option_string(&option_rows[i], options);
        free(string ? *string : NULL);
    }
    for (size_t i = 0; i < options->seed_count; i++) {
        free(options->seeds[i]);
    }
    free(options->seeds);
    free(options->trusted_networks);
    free(options->advertised_name);
    buf_free(&options->warnings);
    secrets_free(&options->secrets);
    *options = (struct options){0};
}
