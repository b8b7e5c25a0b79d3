// Looks up each seed's name with getaddrinfo, on a short-lived thread of its own.
// libevent 2.1's resolver would need no thread, but it keeps 32 records at most and fails on an
// answer too long for a datagram, which a headless service of about 30 pods already gives.
#include "server/net/gossip/resolver.h"

#include "common/address.h"
#include "common/util.h"

#include <netdb.h>
#include <pthread.h>
#include <stdlib.h>

enum {
    FIRST_ANSWER_MS = 300, // how long the known addresses wait for the rest
    EARLY_MS = 30 * 1000,
    EARLY_GAP_MS = 500,
    LATE_GAP_MS = 3000,
};

// A look-up under way. Whichever of the resolver and the thread lets go last frees it.
struct lookup {
    pthread_mutex_t lock;
    bool done, abandoned;
    int status;
    struct addrinfo *found;
    void (*wake)(void *context);
    void *context;
    char host[NI_MAXHOST];
};

struct name {
    char host[NI_MAXHOST];
    uint16_t port;
    bool numeric, answered, failing;
    struct gossip_address *addresses; // from the last good answer
    size_t count;
    int64_t due_ms;
    struct lookup *lookup;
    pthread_t thread;
};

struct resolver {
    void (*wake)(void *context);
    void *context;
    bool started, changed;
    int64_t started_ms;
    size_t count;
    struct name names[];
};

static void lookup_free(struct lookup *lookup) {
    if (lookup->found) {
        freeaddrinfo(lookup->found);
    }
    pthread_mutex_destroy(&lookup->lock);
    free(lookup);
}

static void *lookup_run(void *argument) {
    struct lookup *lookup = argument;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    lookup->status = getaddrinfo(lookup->host, NULL, &hints, &lookup->found);
    pthread_mutex_lock(&lookup->lock);
    lookup->done = true;
    bool abandoned = lookup->abandoned;
    if (!abandoned) {
        lookup->wake(lookup->context);
    }
    pthread_mutex_unlock(&lookup->lock);
    if (abandoned) {
        lookup_free(lookup);
    }
    return NULL;
}

static void start_lookup(const struct resolver *resolver, struct name *name) {
    struct lookup *lookup = must_calloc(1, sizeof *lookup);
    pthread_mutex_init(&lookup->lock, NULL);
    lookup->wake = resolver->wake;
    lookup->context = resolver->context;
    memcpy(lookup->host, name->host, sizeof lookup->host);
    if (pthread_create(&name->thread, NULL, lookup_run, lookup) == 0) {
        name->lookup = lookup;
    } else {
        lookup_free(lookup);
    }
}

// Returns true, having joined the thread, if the look-up is over.
static bool collect(struct name *name, bool abandon) {
    pthread_mutex_lock(&name->lookup->lock);
    bool done = name->lookup->done;
    name->lookup->abandoned = abandon;
    pthread_mutex_unlock(&name->lookup->lock);
    if (done) {
        pthread_join(name->thread, NULL);
    }
    return done;
}

static void add_address(struct name *name, const struct address *address) {
    name->addresses = must_realloc(name->addresses, (name->count + 1) * sizeof *name->addresses);
    struct gossip_address *added = &name->addresses[name->count++];
    *added = (struct gossip_address){.port = name->port};
    address_format_host(address, added->host);
}

// A failure keeps the last addresses, since they are better than none.
static void take_answer(struct name *name, const struct lookup *lookup) {
    name->answered = true;
    if (lookup->status != 0) {
        if (!name->failing) {
            log_warn("cannot resolve %s, from --join: %s; trying again until it does", name->host,
                     gai_strerror(lookup->status));
        }
        name->failing = true;
        return;
    }
    name->failing = false;
    name->count = 0;
    for (const struct addrinfo *each = lookup->found; each && name->count < MEMBERSHIP_MAX_SEEDS;
         each = each->ai_next) {
        struct address address = {0};
        memcpy(&address, each->ai_addr, MIN_OF(each->ai_addrlen, sizeof address));
        add_address(name, &address);
    }
}

static void parse_seed(struct name *name, const char *seed, uint16_t default_port) {
    struct address address;
    const char *colon = address_parse(&address, seed, 0) ? NULL : strrchr(seed, ':');
    size_t size = colon ? (size_t)(colon - seed) : strlen(seed);
    memcpy(name->host, seed, MIN_OF(size, sizeof name->host - 1));
    name->port = colon ? (uint16_t)strtoul(colon + 1, NULL, 10) : default_port;
    name->numeric = name->answered = address_parse(&address, name->host, 0);
    if (name->numeric) {
        add_address(name, &address);
    }
}

struct resolver *resolver_new(char *const *seeds, size_t count, uint16_t default_port,
                              void (*wake)(void *context), void *context) {
    struct resolver *resolver = must_calloc(1, sizeof *resolver + count * sizeof(struct name));
    *resolver =
        (struct resolver){.wake = wake, .context = context, .changed = true, .count = count};
    for (size_t i = 0; i < count; i++) {
        parse_seed(&resolver->names[i], seeds[i], default_port);
    }
    return resolver;
}

void resolver_free(struct resolver *resolver) {
    for (size_t i = 0; resolver && i < resolver->count; i++) {
        struct name *name = &resolver->names[i];
        if (name->lookup && collect(name, true)) {
            lookup_free(name->lookup);
        } else if (name->lookup) {
            pthread_detach(name->thread);
        }
        free(name->addresses);
    }
    free(resolver);
}

static void poll_name(struct resolver *resolver, struct name *name, int64_t now_ms) {
    if (name->lookup && collect(name, false)) {
        take_answer(name, name->lookup);
        lookup_free(name->lookup);
        name->lookup = NULL;
        resolver->changed = true;
    }
    if (!name->numeric && !name->lookup && now_ms >= name->due_ms) {
        bool early = now_ms - resolver->started_ms < EARLY_MS;
        name->due_ms = now_ms + (early ? EARLY_GAP_MS : LATE_GAP_MS);
        start_lookup(resolver, name);
    }
}

struct gossip_address *resolver_poll(struct resolver *resolver, int64_t now_ms, size_t *count) {
    if (!resolver->started) {
        resolver->started = true;
        resolver->started_ms = now_ms;
    }
    bool complete = true;
    size_t total = 0;
    for (size_t i = 0; i < resolver->count; i++) {
        poll_name(resolver, &resolver->names[i], now_ms);
        complete &= resolver->names[i].answered;
        total += resolver->names[i].count;
    }
    bool overdue = total && now_ms - resolver->started_ms >= FIRST_ANSWER_MS;
    if (!resolver->changed || !(complete || overdue)) {
        return NULL;
    }
    resolver->changed = false;
    struct gossip_address *all = must_calloc(total, sizeof *all);
    *count = 0;
    for (size_t i = 0; i < resolver->count; i++) {
        for (size_t j = 0; j < resolver->names[i].count; j++) {
            all[(*count)++] = resolver->names[i].addresses[j];
        }
    }
    return all;
}
