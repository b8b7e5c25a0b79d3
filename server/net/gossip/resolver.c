// Looks up each seed's name with getaddrinfo, on a thread that the name has to itself.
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

// What the resolver shares with a name's thread. The thread frees it, once it is abandoned.
struct lookup {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool has_thread;
    bool wanted, done, abandoned; // guarded by the lock
    int status;                   // these two are the thread's until `done`
    struct addrinfo *found;
    void (*wake)(void *context);
    void *context;
    char host[NI_MAXHOST];
};

struct name {
    char host[NI_MAXHOST];
    uint16_t port;
    bool answered, failing;
    struct gossip_address *addresses; // from the last good answer
    size_t count;
    int64_t due_ms;
    struct lookup *lookup; // NULL for a number
    bool asking;
};

struct resolver {
    bool started, changed;
    int64_t started_ms;
    size_t count;
    struct name names[];
};

static void forget_answer(struct lookup *lookup) {
    if (lookup->found) {
        freeaddrinfo(lookup->found);
        lookup->found = NULL;
    }
}

static void lookup_free(struct lookup *lookup) {
    forget_answer(lookup);
    pthread_cond_destroy(&lookup->changed);
    pthread_mutex_destroy(&lookup->lock);
    free(lookup);
}

static void *lookup_run(void *argument) {
    struct lookup *lookup = argument;
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    (void)pthread_setname_np(pthread_self(), "dns");
    pthread_mutex_lock(&lookup->lock);
    while (!lookup->abandoned) {
        if (!lookup->wanted) {
            pthread_cond_wait(&lookup->changed, &lookup->lock);
            continue;
        }
        lookup->wanted = false;
        pthread_mutex_unlock(&lookup->lock);
        forget_answer(lookup);
        lookup->status = getaddrinfo(lookup->host, NULL, &hints, &lookup->found);
        pthread_mutex_lock(&lookup->lock);
        lookup->done = true;
        if (!lookup->abandoned) {
            lookup->wake(lookup->context);
        }
    }
    pthread_mutex_unlock(&lookup->lock);
    lookup_free(lookup);
    return NULL;
}

static bool ensure_thread(struct lookup *lookup) {
    pthread_t thread;
    if (!lookup->has_thread && pthread_create(&thread, NULL, lookup_run, lookup) == 0) {
        lookup->has_thread = true;
        pthread_detach(thread);
    }
    return lookup->has_thread;
}

// The thread starts now, and not with each look-up: pthread_create waits for the dynamic loader,
// which another name's getaddrinfo holds while it reads a name service's library from disk.
static struct lookup *lookup_new(const char *host, void (*wake)(void *context), void *context) {
    struct lookup *lookup = must_calloc(1, sizeof *lookup);
    pthread_mutex_init(&lookup->lock, NULL);
    pthread_cond_init(&lookup->changed, NULL);
    lookup->wake = wake;
    lookup->context = context;
    memcpy(lookup->host, host, sizeof lookup->host);
    (void)ensure_thread(lookup);
    return lookup;
}

static void tell_thread(struct lookup *lookup, bool *flag) {
    pthread_mutex_lock(&lookup->lock);
    *flag = true;
    pthread_cond_signal(&lookup->changed);
    pthread_mutex_unlock(&lookup->lock);
}

// Returns true once for each look-up that is over.
static bool collect(struct lookup *lookup) {
    pthread_mutex_lock(&lookup->lock);
    bool done = lookup->done;
    lookup->done = false;
    pthread_mutex_unlock(&lookup->lock);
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
    name->answered = address_parse(&address, name->host, 0);
    if (name->answered) {
        add_address(name, &address);
    }
}

struct resolver *resolver_new(char *const *seeds, size_t count, uint16_t default_port,
                              void (*wake)(void *context), void *context) {
    struct resolver *resolver = must_calloc(1, sizeof *resolver + count * sizeof(struct name));
    *resolver = (struct resolver){.changed = true, .count = count};
    for (size_t i = 0; i < count; i++) {
        struct name *name = &resolver->names[i];
        parse_seed(name, seeds[i], default_port);
        name->lookup = name->answered ? NULL : lookup_new(name->host, wake, context);
    }
    return resolver;
}

void resolver_free(struct resolver *resolver) {
    for (size_t i = 0; resolver && i < resolver->count; i++) {
        struct name *name = &resolver->names[i];
        if (name->lookup && name->lookup->has_thread) {
            tell_thread(name->lookup, &name->lookup->abandoned);
        } else if (name->lookup) {
            lookup_free(name->lookup);
        }
        free(name->addresses);
    }
    free(resolver);
}

static void poll_name(struct resolver *resolver, struct name *name, int64_t now_ms) {
    if (name->asking && collect(name->lookup)) {
        take_answer(name, name->lookup);
        name->asking = false;
        resolver->changed = true;
    }
    if (name->lookup && !name->asking && now_ms >= name->due_ms && ensure_thread(name->lookup)) {
        bool early = now_ms - resolver->started_ms < EARLY_MS;
        name->due_ms = now_ms + (early ? EARLY_GAP_MS : LATE_GAP_MS);
        name->asking = true;
        tell_thread(name->lookup, &name->lookup->wanted);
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
