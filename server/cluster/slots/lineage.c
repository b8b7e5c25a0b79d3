// Terms, forks and tombstones.
#include "server/cluster/slots/lineage.h"

#include "common/util.h"

#include <stdlib.h>
#include <xxhash.h>

enum {
    FILTER_BITS = LINEAGE_FILTER_BYTES * 8,
    PROBES = 3,
    PROBE_SHIFT = 16
};

void lineage_clear(struct lineage *lineage) {
    free(lineage->tombstones);
    *lineage = (struct lineage){0};
}

void lineage_start_term(struct lineage *lineage, uint64_t id) {
    memmove(lineage->terms + 1, lineage->terms, (LINEAGE_TERMS - 1) * sizeof(struct term));
    lineage->terms[0] = (struct term){id | 1, lineage->version};
}

void lineage_restart_tombstones(struct lineage *lineage) {
    free(lineage->tombstones);
    lineage->tombstones = NULL;
    lineage->flushed_dbs = 0;
    lineage->tombstones_since = lineage->version;
}

// Tombstones travel between nodes, so this is not the store's seeded hash.
static uint64_t filter_hash(const struct store_key *key) {
    return XXH3_64bits_withSeed(key->bytes.data, key->bytes.size, key->db);
}

static uint8_t *own_filter(struct lineage *lineage) {
    if (!lineage->tombstones) {
        lineage->tombstones = must_calloc(1, LINEAGE_FILTER_BYTES);
    }
    return lineage->tombstones;
}

void lineage_add_tombstone(struct lineage *lineage, const struct store_key *key, uint64_t version) {
    lineage->last_removal = MAX_OF(lineage->last_removal, version);
    if (version <= lineage->tombstones_since) {
        return;
    }
    uint8_t *tombstones = own_filter(lineage);
    uint64_t hash = filter_hash(key);
    for (int i = 0; i < PROBES; i++, hash >>= PROBE_SHIFT) {
        tombstones[hash % FILTER_BITS / 8] |= (uint8_t)(1 << hash % 8);
    }
}

void lineage_note_item(struct lineage *lineage, const struct store_key *key,
                       const struct item *item, uint64_t version) {
    lineage->version = MAX_OF(lineage->version, version); // a transaction's come in any order
    if (!item || item->version != version) {
        lineage_add_tombstone(lineage, key, version);
    }
}

void lineage_note_flush(struct lineage *lineage, unsigned db_mask, int64_t flush_at_ms,
                        uint64_t version) {
    lineage->version = version;
    lineage->flush_at_ms = flush_at_ms;
    lineage->flushed_dbs |= (uint16_t)db_mask;
    if (db_mask) {
        lineage->last_removal = version;
    }
}

bool lineage_has_tombstone(const struct lineage *lineage, const struct store_key *key,
                           uint64_t version) {
    if (lineage->last_removal <= version) {
        return false;
    }
    if (version < lineage->tombstones_since || lineage->flushed_dbs >> key->db & 1) {
        return true;
    }
    bool found = lineage->tombstones != NULL;
    uint64_t hash = filter_hash(key);
    for (int i = 0; found && i < PROBES; i++, hash >>= PROBE_SHIFT) {
        found = lineage->tombstones[hash % FILTER_BITS / 8] >> hash % 8 & 1;
    }
    return found;
}

void lineage_add_tombstones(struct lineage *lineage, const struct lineage *from) {
    lineage->flushed_dbs |= from->flushed_dbs;
    for (size_t i = 0; from->tombstones && i < LINEAGE_FILTER_BYTES; i++) {
        own_filter(lineage)[i] |= from->tombstones[i];
    }
}

static uint64_t term_end(const struct lineage *lineage, int term) {
    return term ? lineage->terms[term - 1].start : lineage->version;
}

uint64_t lineage_fork(const struct lineage *a, const struct lineage *b) {
    for (int i = 0; i < LINEAGE_TERMS && a->terms[i].id; i++) {
        for (int j = 0; j < LINEAGE_TERMS; j++) {
            if (a->terms[i].id == b->terms[j].id) {
                return MIN_OF(term_end(a, i), term_end(b, j));
            }
        }
    }
    return 0;
}

void lineage_to_message(const struct lineage *lineage, struct lineage_message *out) {
    Ringcache__Peer__Lineage *message = &out->message;
    ringcache__peer__lineage__init(message);
    size_t count = 0;
    for (; count < LINEAGE_TERMS && lineage->terms[count].id; count++) {
        out->ids[count] = lineage->terms[count].id;
        out->starts[count] = lineage->terms[count].start;
    }
    message->n_term_ids = message->n_term_starts = count;
    message->term_ids = out->ids;
    message->term_starts = out->starts;
    message->origin = lineage->origin;
    message->created_after = lineage->created_after;
    message->version = lineage->version;
    message->donor_term = lineage->donor_term;
    message->donor_version = lineage->donor_version;
    message->last_removal = lineage->last_removal;
    message->tombstones_since = lineage->tombstones_since;
    message->flushed_dbs = lineage->tombstones_since ? STORE_ALL_DATABASES : lineage->flushed_dbs;
    message->flushed_dbs_since = lineage->tombstones_since ? lineage->flushed_dbs : 0;
    message->flush_at_ms = lineage->flush_at_ms;
    message->tombstones =
        (ProtobufCBinaryData){lineage->tombstones ? LINEAGE_FILTER_BYTES : 0, lineage->tombstones};
}

void lineage_from_message(struct lineage *lineage, const Ringcache__Peer__Lineage *message) {
    *lineage = (struct lineage){
        .version = message->version,
        .last_removal = message->last_removal,
        .flush_at_ms = message->flush_at_ms,
        .flushed_dbs = (uint16_t)(message->tombstones_since ? message->flushed_dbs_since
                                                            : message->flushed_dbs),
        .tombstones_since = message->tombstones_since,
        .origin = message->origin,
        .donor_term = message->donor_term,
        .donor_version = message->donor_version,
        .created_after = message->created_after,
    };
    size_t count = MIN_OF(MIN_OF(message->n_term_ids, message->n_term_starts), LINEAGE_TERMS);
    for (size_t i = 0; i < count; i++) {
        lineage->terms[i] = (struct term){message->term_ids[i], message->term_starts[i]};
    }
    if (message->tombstones.len == LINEAGE_FILTER_BYTES) {
        memcpy(own_filter(lineage), message->tombstones.data, LINEAGE_FILTER_BYTES);
    } else if (message->tombstones.len) {
        lineage->flushed_dbs = STORE_ALL_DATABASES; // a filter that we cannot read covers every key
    }
}
