// Reads the source's URL: SCHEME://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE].
#pragma once

#include "common/bytes.h"

enum {
    HOST_BYTES = 256,
    HOST_PORT_BYTES = HOST_BYTES + 8,
    ALL_DATABASES = -1,
};

struct host_port {
    char host[HOST_BYTES]; // with no brackets
    uint16_t port;
};

struct url {
    bool memcached, tls;
    struct host_port server;
    char *user, *password; // decoded, and owned; NULL if absent or empty
    int database;          // or ALL_DATABASES
};

// Returns NULL, or what is wrong. That never quotes the URL, which may hold a password.
// Call url_free whatever the result.
const char *url_parse(const char *text, struct url *url);
void url_free(struct url *url);

// Overwrites the user and password in a URL's text.
void url_hide_login(char *text);

// Takes host, host:port, [host], [host]:port, or an IPv6 address alone.
bool url_parse_host(struct bytes text, uint16_t default_port, struct host_port *server);

// Writes host:port, and returns `out`.
const char *url_format_host(char out[HOST_PORT_BYTES], const struct host_port *server);

// Decodes %XX in place. Returns false for a % without its two digits.
bool url_decode(char *text, size_t *size);
