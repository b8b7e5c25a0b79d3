// Reads the source's URL.
#include "deploy/ringctl/import/url.h"

#include "common/text.h"
#include "common/util.h"

#include <ctype.h>
#include <limits.h>
#include <stdio.h>
#include <strings.h>

static const struct {
    const char *prefix;
    bool memcached, tls;
    uint16_t port;
} schemes[] = {
    {"redis://", false, false, 6379},
    {"rediss://", false, true, 6379},
    {"memcached://", true, false, 11211},
};

static bool parse_number(struct bytes text, int max, int *number) {
    int64_t sum = 0;
    for (size_t i = 0; i < text.size; i++) {
        sum = sum * 10 + (text.data[i] - '0');
        if (!isdigit(text.data[i]) || sum > max) {
            return false;
        }
    }
    *number = (int)sum;
    return text.size > 0;
}

bool url_decode(char *text, size_t *size) {
    size_t kept = 0;
    for (size_t i = 0; i < *size; i++) {
        if (text[i] != '%') {
            text[kept++] = text[i];
            continue;
        }
        if (*size - i < 3 || !isxdigit((uint8_t)text[i + 1]) || !isxdigit((uint8_t)text[i + 2])) {
            return false;
        }
        char digits[] = {text[i + 1], text[i + 2], '\0'};
        text[kept++] = (char)strtoul(digits, NULL, 16);
        i += 2;
    }
    *size = kept;
    return true;
}

bool url_parse_host(struct bytes text, uint16_t default_port, struct host_port *server) {
    struct bytes host = text;
    const uint8_t *end = text.data + text.size;
    const uint8_t *colon = memrchr(text.data, ':', text.size);
    if (bytes_start_with(text, "[")) {
        const uint8_t *bracket = memchr(text.data, ']', text.size);
        if (!bracket || (bracket + 1 != end && bracket + 1 != colon)) {
            return false;
        }
        host = bytes_of(text.data + 1, (size_t)(bracket - text.data - 1));
        colon = bracket + 1 == end ? NULL : colon;
    } else if (colon && colon == memchr(text.data, ':', text.size)) {
        host.size = (size_t)(colon - text.data);
    } else {
        colon = NULL;
    }
    int port = default_port;
    if (colon && !parse_number(bytes_of(colon + 1, (size_t)(end - colon - 1)), UINT16_MAX, &port)) {
        return false;
    }
    if (!port || !host.size || host.size >= sizeof(server->host) || !text_is_plain(host)) {
        return false;
    }
    *server = (struct host_port){.port = (uint16_t)port};
    memcpy(server->host, host.data, host.size);
    return true;
}

const char *url_format_host(char out[HOST_PORT_BYTES], const struct host_port *server) {
    (void)snprintf(out, HOST_PORT_BYTES, strchr(server->host, ':') ? "[%s]:%u" : "%s:%u",
                   server->host, server->port);
    return out;
}

static bool take_decoded(const char *start, const char *end, char **text) {
    size_t size = (size_t)(end - start);
    if (!size) {
        return true;
    }
    *text = text_copy(bytes_of(start, size));
    bool decoded = url_decode(*text, &size);
    (*text)[size] = '\0';
    return decoded && strlen(*text) == size;
}

static bool parse_login(const char *start, const char *end, struct url *url) {
    const char *colon = memchr(start, ':', (size_t)(end - start));
    return take_decoded(start, colon ? colon : end, &url->user) &&
           (!colon || take_decoded(colon + 1, end, &url->password));
}

static const char *parse_place(const char *text, uint16_t default_port, struct url *url) {
    if (strpbrk(text, "?#")) {
        return "the URL takes no ? or #; see ringctl import --help for the flags";
    }
    if (strchr(text, ',')) {
        return "the URL names several servers; import from one at a time";
    }
    size_t size = strcspn(text, "/");
    if (!url_parse_host(bytes_of(text, size), default_port, &url->server)) {
        return "the URL needs a host, and may have a port from 1 to 65535";
    }
    // Anything else with two colons is more likely a password that has lost its @.
    if (text[0] != '[' && strchr(url->server.host, ':')) {
        return "the URL's host has a colon; put an IPv6 address in brackets";
    }
    const char *path = text[size] ? text + size + 1 : "";
    if (*path && url->memcached) {
        return "memcached has no databases, so its URL ends with the port";
    }
    if (*path && !parse_number(bytes_of_text(path), INT_MAX, &url->database)) {
        return "the URL's path must be a database's number, as in redis://host:6379/2";
    }
    return NULL;
}

const char *url_parse(const char *text, struct url *url) {
    *url = (struct url){.database = ALL_DATABASES};
    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        if (strncasecmp(text, schemes[i].prefix, strlen(schemes[i].prefix)) != 0) {
            continue;
        }
        url->memcached = schemes[i].memcached;
        url->tls = schemes[i].tls;
        text += strlen(schemes[i].prefix);
        // The last @, so that no part of a password with an @ or a / is taken for the host.
        const char *at = strrchr(text, '@');
        if (at && !parse_login(text, at, url)) {
            return "the URL's user or password has a bad % escape; write a % as %25";
        }
        return parse_place(at ? at + 1 : text, schemes[i].port, url);
    }
    return "the URL must start with redis://, rediss:// or memcached://";
}

void url_free(struct url *url) {
    free(url->user);
    free(url->password);
}

void url_hide_login(char *text) {
    char *start = strstr(text, "://");
    char *at = strrchr(text, '@');
    if (start && at && at > start) {
        memset(start + 3, 'x', (size_t)(at - start - 3));
    }
}
