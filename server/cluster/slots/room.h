// Room for pinned items: those that --eviction pins. A write that adds to them must fit the
// owner and every copy, and is refused before it changes anything.
//
// Each node tells its peers how much room it has. Several may write to it at once, so it also
// limits how much each has in flight, as a TCP window does. Together that is half of
// store_pinned_grace, and one value each.
#pragma once

#include "server/cluster/link/channels.h"
#include "server/cluster/slots/record.h"
#include "server/cluster/slots/slot.h"

// What writes add to the pinned items, under each --eviction that a holder may have.
struct growth {
    int64_t pinned_bytes[STORE_EVICTIONS];
    int64_t largest_bytes; // of one item, pinned or not
};

// About what an item takes in any store.
static inline int64_t room_cost(const struct store_key *key, const struct item *item) {
    return (int64_t)(key->bytes.size + item_bytes(item)) + 32;
}

// Adds the replacement of `old`, which may be NULL.
void growth_add(struct growth *growth, const struct store_key *key, const struct item *old,
                const struct item *item);

// The next four need the slot's lock. Any worker may call.

// Whether any holder of the slot pins items. If none does, every write has room.
bool room_is_limited(const struct slots *slots, const struct slot *slot);

// `has_grace` is for the parts of a transaction that was admitted as a whole.
bool room_admits(const struct slots *slots, const struct slot *slot, const struct growth *growth,
                 bool has_grace);

// Whether a copy can take another write now.
static inline bool room_window_is_open(const struct channel *channel) {
    const struct peer_room *room = &channel->peer_room;
    return room->eviction == STORE_EVICT_ALL || room->sent_bytes <= room->window_end;
}

// Counts the room_cost of PUTs that were queued.
static inline void room_note_sent(struct channel *channel, uint64_t bytes) {
    if (channel->peer_room.eviction != STORE_EVICT_ALL) {
        channel->peer_room.sent_bytes += bytes;
    }
}

// Counts that of PUTs that were applied. Returns whether worker 0 has that to tell.
static inline bool room_note_taken(const struct slots *slots, struct channel *channel,
                                   uint64_t bytes) {
    bool is_news = bytes && slots->config->eviction != STORE_EVICT_ALL;
    if (is_news) {
        channel->peer_room.taken_bytes += bytes;
    }
    return is_news;
}

// The rest is for worker 0.

// Tells a peer, as its channel 0 opens. That comes before any round, so before any write.
void room_greet(const struct slots *slots, struct channel *channel);

// Tells the peers for which there is news.
void room_tell(const struct slots *slots, const struct channels *channels);

void room_take(struct channel *channel, const struct peer_record *record);
