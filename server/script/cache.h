// A node's scripts, by their SHA1. Any thread may call. It keeps no pointer that it is given.
//
// When it is full, scripts that came by EVAL go before those that were loaded, and within each kind
// the least recently used goes first.
#pragma once

#include "common/buf.h"
#include "server/script/digest.h"

struct script_cache;

// Lets whoever has compiled a script check, with no lock, that it is still cached.
// All zeros is a ticket that is never valid.
struct script_ticket {
    uint64_t serial;
    uint32_t place;
};

struct script_cache_usage {
    size_t scripts;
    size_t bytes;
};

struct script_cache *script_cache_new(void);
void script_cache_free(struct script_cache *cache);

// Copies a body, of at most SCRIPT_BODY_BYTES. One that is not `loaded` never displaces one that
// is. Returns false if it was not kept. `ticket` may be NULL.
bool script_cache_add(struct script_cache *cache, const struct digest *digest, struct bytes body,
                      bool loaded, struct script_ticket *ticket);

// What script_cache_find gives. The caller frees `body`, which may have failed.
struct script_copy {
    struct buf body;
    struct script_ticket ticket;
    bool loaded;
};

// Whether a script is there. If so, it counts as used, and fills in `copy` unless that is NULL.
bool script_cache_find(struct script_cache *cache, const struct digest *digest,
                       struct script_copy *copy);

// Whether the ticket's script is still there. If so, it counts as used. Takes no lock.
bool script_cache_touch(struct script_cache *cache, struct script_ticket ticket);

// Whether a script is there, and this has not returned true for it within `period_ms`.
bool script_cache_is_due(struct script_cache *cache, const struct digest *digest, int64_t now_ms,
                         int64_t period_ms);

void script_cache_flush(struct script_cache *cache);

struct script_cache_usage script_cache_usage(struct script_cache *cache);
