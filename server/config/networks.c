// Reads networks such as 10.1.0.0/16, and matches addresses against them.
#include "server/config/networks.h"

#include "common/text.h"
#include "common/util.h"

#include <arpa/inet.h>
#include <stdlib.h>

enum {
    V4_BITS = 32,
    V6_BITS = 128,
};

struct network {
    bool is_v6;
    unsigned prefix_bits;
    uint8_t bytes[V6_BITS / 8]; // zeros after the prefix
};

static void clear_host_bits(struct network *network) {
    for (unsigned bit = network->prefix_bits; bit < V6_BITS; bit++) {
        network->bytes[bit / 8] &= (uint8_t) ~(0x80U >> bit % 8);
    }
}

// Not address_parse, which takes "10.1" for 10.0.0.1, and "010.0.0.1" for 8.0.0.1.
static bool parse(char *text, struct network *network) {
    char *length = strchr(text, '/');
    if (length) {
        *length++ = '\0';
    }
    network->is_v6 = strchr(text, ':') != NULL;
    network->prefix_bits = network->is_v6 ? V6_BITS : V4_BITS;
    if (length) {
        unsigned long bits = strtoul(length, NULL, 10);
        if (!*length || length[strspn(length, "0123456789")] || bits > network->prefix_bits) {
            return false;
        }
        network->prefix_bits = (unsigned)bits;
    }
    return inet_pton(network->is_v6 ? AF_INET6 : AF_INET, text, network->bytes) == 1;
}

// Returns what is wrong with it, or NULL.
static const char *read_network(const struct options *options, struct bytes word,
                                struct network *network) {
    char *text = text_copy(word);
    bool parsed = parse(text, network);
    free(text);
    if (!parsed) {
        return "is not an IP address, or a network such as 10.1.0.0/16";
    }
    struct network cleared = *network;
    clear_host_bits(&cleared);
    if (memcmp(cleared.bytes, network->bytes, sizeof cleared.bytes) != 0) {
        return "has bits set after its prefix; give the network's first address, or one address "
               "with no prefix";
    }
    if (!network->prefix_bits && !options->tls_ca) {
        return "would let everyone in; name the clients' networks, or require certificates with "
               "--tls-ca";
    }
    return NULL;
}

bool networks_settle(struct options *options, struct buf *error) {
    static const char separators[] = ", ";
    const char *rest = options->memcached_trust ? options->memcached_trust : "";
    options->trusted_networks = must_calloc(strlen(rest) / 2 + 1, sizeof(struct network));
    while (*(rest += strspn(rest, separators))) {
        struct bytes word = bytes_of(rest, strcspn(rest, separators));
        rest += word.size;
        const char *wrong =
            read_network(options, word, &options->trusted_networks[options->trusted_count++]);
        if (wrong) {
            buf_printf(error, "--memcached-trust: '%s' %s", TEXT_SHOWN(word), wrong);
            return false;
        }
    }
    return true;
}

// An IPv4 client of an IPv6 socket counts as IPv4.
static struct network host_of(const struct address *client) {
    struct network host = {0};
    const struct in6_addr *v6 = &client->v6.sin6_addr;
    if (client->any.sa_family == AF_INET) {
        memcpy(host.bytes, &client->v4.sin_addr, V4_BITS / 8);
    } else if (IN6_IS_ADDR_V4MAPPED(v6)) {
        memcpy(host.bytes, v6->s6_addr + (V6_BITS - V4_BITS) / 8, V4_BITS / 8);
    } else {
        host.is_v6 = true;
        memcpy(host.bytes, v6, sizeof host.bytes);
    }
    return host;
}

bool networks_trust(const struct options *options, const struct address *client) {
    for (size_t i = 0; i < options->trusted_count; i++) {
        const struct network *network = &options->trusted_networks[i];
        struct network host = host_of(client);
        host.prefix_bits = network->prefix_bits;
        clear_host_bits(&host);
        if (host.is_v6 == network->is_v6 &&
            memcmp(host.bytes, network->bytes, sizeof host.bytes) == 0) {
            return true;
        }
    }
    return false;
}
