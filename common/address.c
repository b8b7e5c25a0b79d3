// Parses, classifies and prints socket addresses.
#include "common/address.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>

enum {
    MAPPED_V4_OFFSET = 12
};

static bool is_v6(const struct address *address) {
    return address->any.sa_family == AF_INET6;
}

// The IPv4 address, plain or mapped into IPv6, or NULL.
static const uint8_t *v4_bytes(const struct address *address) {
    if (!is_v6(address)) {
        return (const uint8_t *)&address->v4.sin_addr;
    }
    const struct in6_addr *v6 = &address->v6.sin6_addr;
    return IN6_IS_ADDR_V4MAPPED(v6) ? v6->s6_addr + MAPPED_V4_OFFSET : NULL;
}

socklen_t address_size(const struct address *address) {
    return is_v6(address) ? sizeof address->v6 : sizeof address->v4;
}

// Returns getaddrinfo's status. Of several addresses it prefers IPv4, as most clients do.
static int look_up(struct address *address, const char *host, uint16_t port, int flags) {
    char bare[NI_MAXHOST];
    size_t length = strlen(host);
    if (length > 2 && length < sizeof bare && host[0] == '[' && host[length - 1] == ']') {
        memcpy(bare, host + 1, length - 2);
        bare[length - 2] = '\0';
        host = bare;
    }
    struct addrinfo hints = {.ai_flags = flags, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found = NULL;
    int status = getaddrinfo(host, NULL, &hints, &found);
    if (status != 0 || !found) {
        return status != 0 ? status : EAI_NONAME;
    }
    const struct addrinfo *best = found;
    for (const struct addrinfo *each = found; each; each = each->ai_next) {
        if (each->ai_family == AF_INET && best->ai_family != AF_INET) {
            best = each;
        }
    }
    memset(address, 0, sizeof *address);
    memcpy(address, best->ai_addr, best->ai_addrlen);
    *address = address_with_port(address, port);
    freeaddrinfo(found);
    return 0;
}

bool address_parse(struct address *address, const char *host, uint16_t port) {
    return look_up(address, host, port, AI_NUMERICHOST) == 0;
}

enum address_status address_look_up(struct address *address, const char *host, uint16_t port,
                                    struct buf *error) {
    int status = look_up(address, host, port, 0);
    if (status == 0) {
        return ADDRESS_FOUND;
    }
    if (status == EAI_AGAIN || status == EAI_FAIL || status == EAI_SYSTEM || status == EAI_MEMORY) {
        buf_printf(error, "cannot look '%s' up for now (%s)", host, gai_strerror(status));
        return ADDRESS_NO_ANSWER;
    }
    buf_printf(error, "'%s' is neither an IP address nor a known host name (%s)", host,
               gai_strerror(status));
    return ADDRESS_UNKNOWN;
}

bool address_resolve(struct address *address, const char *host, uint16_t port, struct buf *error) {
    return address_look_up(address, host, port, error) == ADDRESS_FOUND;
}

static uint16_t address_port(const struct address *address) {
    return ntohs(is_v6(address) ? address->v6.sin6_port : address->v4.sin_port);
}

struct address address_with_port(const struct address *address, uint16_t port) {
    struct address result = *address;
    *(is_v6(address) ? &result.v6.sin6_port : &result.v4.sin_port) = htons(port);
    return result;
}

bool address_is_loopback(const struct address *address) {
    const uint8_t *v4 = v4_bytes(address);
    return v4 ? v4[0] == IN_LOOPBACKNET : IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
}

bool address_is_wildcard(const struct address *address) {
    return is_v6(address) ? IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr)
                          : address->v4.sin_addr.s_addr == htonl(INADDR_ANY);
}

const char *address_format_host(const struct address *address, char text[ADDRESS_HOST_BYTES]) {
    const uint8_t *v4 = v4_bytes(address);
    if (v4) {
        (void)inet_ntop(AF_INET, v4, text, ADDRESS_HOST_BYTES);
    } else {
        (void)inet_ntop(AF_INET6, &address->v6.sin6_addr, text, ADDRESS_HOST_BYTES);
    }
    return text;
}

const char *address_format(const struct address *address, char text[ADDRESS_TEXT_BYTES]) {
    char host[ADDRESS_HOST_BYTES];
    bool bare = v4_bytes(address) != NULL;
    (void)snprintf(text, ADDRESS_TEXT_BYTES, "%s%s%s:%u", bare ? "" : "[",
                   address_format_host(address, host), bare ? "" : "]", address_port(address));
    return text;
}
