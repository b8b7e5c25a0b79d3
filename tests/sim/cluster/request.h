// One operation or group, and what its client meant by it.
#pragma once

#include "tests/sim/cluster/history.h"

enum {
    REQUEST_OPS = 3,
    NO_KEY = UINT16_MAX, // of an operation on a slot, or on a key that is not checked
};

struct intent {
    unsigned key;
    int64_t value;     // the id that it writes
    int64_t expire_ms; // on the world's clock
    size_t watched;    // as in struct call
    char name[KEY_NAME_BYTES];
    uint8_t *room; // its value's, which the request owns
};

struct request {
    struct op ops[REQUEST_OPS];
    struct intent intents[REQUEST_OPS];
    size_t count;
    const char *action;
    struct process *process;
    uint64_t client;
    uint64_t began;
    uint64_t ran; // a moment by which every copy is known to have it, or 0
    int64_t began_ms;
    uint64_t rounds; // that its node had finished by then
    bool alone;      // nothing of its client was ahead of it
    bool submitted, done;
    struct request *next;
};

// Adds an operation on a key, which may be NO_KEY.
struct op *request_add(struct request *request, enum op_kind kind, unsigned key, uint32_t options);

// These three are about the operation that was added last.

// Gives it a value that starts with a new id.
void request_give_value(struct request *request, size_t size_bytes);
void request_give_expiry(struct request *request, int64_t ttl_ms);
// Gives it a CAS token that some client has read, perhaps long ago.
void request_give_token(struct request *request);

// Sends the item that `first` stores under a name of its own, and has `second` rename it to `key`.
void request_rename_staged(struct request *first, struct request *second, unsigned key,
                           uint32_t options);

void request_free(struct request *request);
