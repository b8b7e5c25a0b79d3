// Works out and checks the ports, the bound and advertised addresses, and the seeds.
#include "server/config/addresses.h"

#include "common/address.h"
#include "common/text.h"
#include "common/util.h"
#include "server/cluster/base/view.h"
#include "server/config/file.h"

#include <ifaddrs.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

enum {
    PORT_STEP = 100 // by default, between --port, --peer-port, --memcached-port and --http-port
};

bool addresses_settle_ports(struct sources *sources) {
    static const char *const names[] = {"port", "peer-port", "memcached-port", "http-port",
                                        "redis-cluster-port"};
    struct options *options = sources->options;
    uint16_t *ports[] = {&options->port, &options->peer_port, &options->memcached_port,
                         &options->http_port, &options->redis_cluster_port};
    for (unsigned i = 1; i < COUNT_OF(ports); i++) {
        bool follows_port = ports[i] != &options->redis_cluster_port;
        if (follows_port && sources_origin(sources, names[i]) == SOURCE_DEFAULT) {
            unsigned offset = PORT_STEP * i;
            if (options->port + offset > UINT16_MAX) {
                buf_printf(sources->error, "--%s would be %u + %u, which is above 65535; %s",
                           names[i], options->port, offset, "set it, or lower --port");
                return false;
            }
            *ports[i] = (uint16_t)(options->port + offset);
        }
        for (unsigned other = 0; other < i && *ports[i]; other++) {
            if (*ports[other] == *ports[i]) {
                buf_printf(sources->error, "--%s and --%s are both %u; change one of them",
                           names[other], names[i], *ports[i]);
                return false;
            }
        }
    }
    return true;
}

// Sets `name` to the interface with the default IPv4 route, or to "".
static void default_interface(char name[IF_NAMESIZE]) {
    name[0] = '\0';
    FILE *routes = fopen("/proc/net/route", "re");
    char line[256];
    while (routes && !name[0] && fgets(line, sizeof line, routes)) {
        size_t size = strcspn(line, "\t");
        if (strncmp(line + size, "\t00000000\t", 10) == 0) {
            (void)snprintf(name, IF_NAMESIZE, "%.*s", (int)size, line);
        }
    }
    if (routes) {
        (void)fclose(routes);
    }
}

// How well an interface's address would serve a node bound to a wildcard. 0 is not at all. Being
// beyond loopback counts most, then having the default route, and then being of the bound family.
static int merit(const struct ifaddrs *each, int bound_family, const char *preferred) {
    const struct address *address = (const struct address *)each->ifa_addr;
    int family = address ? each->ifa_addr->sa_family : AF_UNSPEC;
    if ((family != AF_INET && family != bound_family) || !(each->ifa_flags & IFF_UP) ||
        (family == AF_INET6 && IN6_IS_ADDR_LINKLOCAL(&address->v6.sin6_addr))) {
        return 0;
    }
    return 1 + 4 * !(each->ifa_flags & IFF_LOOPBACK) +
           2 * (strcmp(each->ifa_name, preferred) == 0) + (family == bound_family);
}

// Replaces a wildcard with the address that peers are most likely to reach.
static bool choose_own_address(struct address *address) {
    struct ifaddrs *all = NULL;
    if (getifaddrs(&all) != 0) {
        return false;
    }
    char preferred[IF_NAMESIZE];
    default_interface(preferred);
    int bound_family = address->any.sa_family;
    int best = 0;
    for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
        if (merit(each, bound_family, preferred) > best) {
            best = merit(each, bound_family, preferred);
            memcpy(address, each->ifa_addr,
                   each->ifa_addr->sa_family == AF_INET ? sizeof address->v4 : sizeof address->v6);
        }
    }
    freeifaddrs(all);
    return best > 0;
}

static void set_host(char **host, const struct address *address) {
    char text[ADDRESS_HOST_BYTES];
    free(*host);
    *host = text_copy(bytes_of_text(address_format_host(address, text)));
}

static bool resolve(struct sources *sources, const char *flag, const char *host,
                    struct address *address) {
    struct buf *error = sources->error;
    const char *colon = strchr(host, ':');
    if ((colon && !strchr(colon + 1, ':')) || strstr(host, "]:")) {
        buf_printf(error, "%s: '%s' has a port; give the address alone, and the port with --port",
                   flag, host);
        return false;
    }
    size_t clean = error->size;
    buf_printf(error, "%s: ", flag);
    enum address_status status = address_look_up(address, host, 0, error);
    if (status != ADDRESS_FOUND) {
        sources->may_pass = status == ADDRESS_NO_ANSWER;
        return false;
    }
    error->size = clean;
    return true;
}

// Peers use the address, but a client with TLS checks the certificate against the name.
static bool keep_advertised_name(struct options *options, struct buf *error) {
    struct address numeric;
    if (!options->redis_cluster_port || !options->advertise ||
        address_parse(&numeric, options->advertise, 0)) {
        return true;
    }
    if (strlen(options->advertise) >= MEMBER_HOST_NAME_BYTES) {
        buf_printf(error,
                   "--advertise: with --redis-cluster-port, a name may have at most %d bytes",
                   MEMBER_HOST_NAME_BYTES - 1);
        return false;
    }
    options->advertised_name = text_copy(bytes_of_text(options->advertise));
    return true;
}

// Debian maps a machine's own name to 127.0.1.1, while other machines know it by a real address.
// Whoever means loopback gives a number, or localhost.
static bool is_loopback_by_accident(const char *host, const struct address *address) {
    static const char local[] = "localhost";
    struct address numeric;
    const char *dot = strrchr(host, '.');
    return address_is_loopback(address) && !address_parse(&numeric, host, 0) &&
           strncasecmp(host, local, sizeof local - 1) != 0 &&
           !(dot && strcasecmp(dot + 1, local) == 0);
}

static bool settle_bind(struct sources *sources, struct address *bound) {
    struct options *options = sources->options;
    if (!resolve(sources, "--bind", options->bind, bound)) {
        return false;
    }
    // Listening more widely than was asked is not for the node to decide.
    if (is_loopback_by_accident(options->bind, bound)) {
        char text[ADDRESS_HOST_BYTES];
        buf_printf(&options->warnings,
                   "--bind: '%s' is %s on this machine, so no other can reach the node; "
                   "to let them, give its address on the network, or 0.0.0.0\n",
                   options->bind, address_format_host(bound, text));
    }
    set_host(&options->bind, bound);
    return true;
}

// Peers that were given the loopback address in `advertised` would each dial themselves.
static bool replace_loopback(struct sources *sources, const struct address *bound,
                             struct address *advertised) {
    struct options *options = sources->options;
    char found[ADDRESS_HOST_BYTES];
    char chosen[ADDRESS_HOST_BYTES];
    address_format_host(advertised, found);
    *advertised = *bound;
    if (address_is_wildcard(bound) &&
        (!choose_own_address(advertised) || address_is_loopback(advertised))) {
        buf_printf(sources->error,
                   "--advertise: '%s' is %s on this machine, which peers cannot reach, and the "
                   "machine has no address beyond loopback",
                   options->advertise, found);
        sources->may_pass = true;
        return false;
    }
    if (strcmp(found, address_format_host(advertised, chosen)) != 0) {
        buf_printf(&options->warnings,
                   "--advertise: '%s' is %s on this machine, so peers are given %s instead\n",
                   options->advertise, found, chosen);
    }
    return true;
}

bool addresses_settle_hosts(struct sources *sources, bool *loopback) {
    struct options *options = sources->options;
    struct address bound;
    if (!settle_bind(sources, &bound) || !keep_advertised_name(options, sources->error)) {
        return false;
    }
    *loopback = address_is_loopback(&bound);
    struct address address = bound;
    if (options->advertise && (!resolve(sources, "--advertise", options->advertise, &address) ||
                               (is_loopback_by_accident(options->advertise, &address) &&
                                !replace_loopback(sources, &bound, &address)))) {
        return false;
    }
    if (address_is_wildcard(&address) && (options->advertise || !choose_own_address(&address))) {
        buf_printf(sources->error,
                   "--advertise needs the one address at which peers can reach this node");
        return false;
    }
    set_host(&options->advertise, &address);
    return true;
}

static bool is_seed(const char *seed) {
    static const char name_characters[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                          "0123456789.-_";
    struct address address;
    if (address_parse(&address, seed, 0)) {
        return !address_is_wildcard(&address) && strpbrk(seed, ".:");
    }
    size_t host_size = seed[0] == '[' ? strcspn(seed, "]") : strspn(seed, name_characters);
    host_size += seed[0] == '[' && seed[host_size];
    const char *port = seed + host_size;
    char *host = text_copy(bytes_of(seed, host_size));
    bool valid = seed[0] == '[' ? address_parse(&address, host, 0) : host_size && host_size < 254;
    free(host);
    if (!valid || !*port) {
        return valid;
    }
    size_t digits = strspn(port + 1, "0123456789");
    unsigned long number = strtoul(port + 1, NULL, 10);
    return *port == ':' && !port[1 + digits] && number >= 1 && number <= UINT16_MAX;
}

bool addresses_split_seeds(struct options *options, struct buf *error) {
    static const char separators[] = ", ";
    const char *rest = options->join ? options->join : "";
    options->seeds = must_calloc(strlen(rest) / 2 + 1, sizeof *options->seeds);
    while (*(rest += strspn(rest, separators))) {
        struct bytes word = bytes_of(rest, strcspn(rest, separators));
        rest += word.size;
        char *seed = text_copy(config_trim(word));
        options->seeds[options->seed_count++] = seed;
        if (!is_seed(seed)) {
            buf_printf(error, "--join: '%s' is not HOST, HOST:PEER-PORT or [IPv6]:PEER-PORT",
                       TEXT_SHOWN(bytes_of_text(seed)));
            return false;
        }
    }
    return true;
}
