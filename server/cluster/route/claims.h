// The keys that a transaction takes at their owners, and how it takes them without deadlock. Only
// for a coordinator's fiber.
//
// A transaction waits for a key only while all that it holds come earlier in one fixed order, so
// waits cannot form a cycle. The exception is a script that meets a held key which it did not name.
// Only one transaction in the cluster may do that at a time (see transaction.c). It marks its holds
// as urgent, and whoever would wait for one of those first lets go of all that it has.
#pragma once

#include "server/cluster/route/coordinators.h"

// One set of keys. All zeros is empty.
struct claims {
    struct claims *outer; // what the transaction held before, or NULL
    struct buf ops;       // an OP_HOLD for each key, in order once taken
    struct buf key_bytes;
    size_t count;
    size_t taken; // so many at the front may be held
};

// What all of a transaction's sets share.
struct holder {
    struct coordinator *coordinator;
    uint64_t id;
    struct claims *claims; // the innermost set
    int64_t renewed_ms;
    bool is_urgent;
};

// Whether any of the holder's sets has this key.
bool holder_has(const struct holder *holder, uint8_t db, struct bytes key);
bool holder_has_any(const struct holder *holder);

// Adds a key, which may be there already, to a set that is not yet taken.
void claims_add(struct claims *claims, uint8_t db, struct bytes key);

// Takes the keys, and makes the set the holder's innermost, also if it fails. With OP_NO_WAIT as
// `options` it gives OP_HELD rather than wait.
enum op_status claims_take(struct holder *holder, struct claims *claims, uint32_t options);

// Renews all the holder's keys if that is due.
enum op_status holder_renew(struct holder *holder);
enum op_status holder_make_urgent(struct holder *holder);

// Lets go of a set's keys, with OP_RELEASE's options. Returns OP_OK, or OP_HOLD_LOST if one had
// been taken away. With any other status, some may still be held, and it can be called again.
enum op_status claims_release(struct holder *holder, struct claims *claims, uint32_t options);

void claims_free(struct claims *claims);
