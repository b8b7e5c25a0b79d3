// The one operation type. Every protocol makes these, and they cross peer links field by field, so
// the numbers of kinds, options and statuses never change once released.
#pragma once

#include "common/blob.h"
#include "server/cluster/op_route.h"
#include "server/store/store.h"

enum op_kind {
    // Reads of one key.
    OP_GET = 1,
    OP_GET_RANGE = 2, // bytes `number` to `extra`, as GETRANGE counts them
    OP_CHECK = 3,     // tests the OP_IF_ options; if one fails, its group skips the next `number`

    // Writes of one key.
    OP_SET = 16,
    OP_DELETE = 17,
    OP_TOUCH = 18,      // sets the expiry to `expire_ms`
    OP_INCR = 19,       // adds `number` to a signed 64-bit decimal; an absent key counts as 0
    OP_INCR_FLOAT = 20, // adds the decimal in `value`
    OP_APPEND = 21,
    OP_SET_RANGE = 22, // writes `value` at offset `number`
    OP_RENAME = 23,    // to the key in `value`, which has the same slot

    // What memcached's protocols need beyond those.
    OP_MC_GET = 32,
    OP_MC_STORE = 33,
    OP_MC_DELETE = 34,
    OP_MC_ARITHMETIC = 35,

    // On a whole slot: the maker sets `key.slot`. A command over the cluster makes one a slot.
    OP_SLOT_COUNT = 48, // the items in database `key.db`
    OP_SLOT_SCAN = 49,  // keys of `key.db`, from a position that means the same on every node
    OP_SLOT_FLUSH = 50, // the databases in mask `number`: now, or database 0 at `expire_ms`

    // Asks the member whose id is in `version` the question in `value`: see lane_io.answer.
    OP_ASK = 64,
};

// The upper 16 bits mean what each kind says they mean.
enum op_option {
    OP_IF_ABSENT = 1 << 0,
    OP_IF_PRESENT = 1 << 1,
    OP_IF_VERSION = 1 << 2,   // only if the key's version is `version`
    OP_WANT_VALUE = 1 << 3,   // return the value: for a write, the one before it
    OP_KEEP_EXPIRY = 1 << 4,  // OP_SET leaves the expiry as it was
    OP_KEEP_VERSION = 1 << 5, // OP_TOUCH leaves the CAS token valid
};

enum op_status {
    OP_OK = 0,
    OP_MISS = 1,     // no such key
    OP_EXISTS = 2,   // OP_IF_ABSENT failed
    OP_CONFLICT = 3, // OP_IF_VERSION, or another condition on a present key, failed
    OP_SKIPPED = 4,  // an OP_CHECK before it in its group failed
    OP_NOT_A_NUMBER = 5,
    OP_OVERFLOW = 6,
    OP_TOO_LARGE = 7, // the value would pass --max-value, or can never fit in --memory
    OP_NO_MEMORY = 8,
    OP_UNSUPPORTED = 9, // the owner runs a release that does not know this operation

    OP_UNAVAILABLE = 32,     // no owner within --request-timeout; nothing was done
    OP_NO_QUORUM = 33,       // nothing was done
    OP_OUTCOME_UNKNOWN = 34, // a write was in flight to a node that failed
    OP_REPLY_TOO_LARGE = 35, // refused by flow.admit; nothing was done

    OP_NEEDS_ROOM = 48, // inside the router only: the value has `number` bytes; nothing was done
};

struct op_result {
    enum op_status status;
    uint32_t flags;     // the item's
    uint32_t bits;      // by kind
    struct bytes value; // inside `holder`
    struct blob *holder;
    uint64_t version;
    int64_t expire_ms; // on this node's clock; 0 for never
    int64_t number;    // by kind: a counter, a length or a count
};

// The maker zeroes everything before `route` and fills in what the kind needs. The bytes of `key`
// and `value` stay valid until the operation is done.
struct op {
    struct store_key key; // the maker sets `bytes` and `db`; the router sets `slot` and `hash`
    struct bytes value;
    enum op_kind kind;
    uint32_t options;
    uint32_t flags;
    // How many operations after this one, in the same array and slot, run atomically with it.
    // Only the first of such a group is submitted, and only it is reported as done.
    uint32_t group_rest;
    uint64_t version;
    int64_t expire_ms; // a time on this node's clock, which the router converts; 0 for never
    int64_t number;    // by kind; these two cross links unchanged
    int64_t extra;
    struct op_result result;
    struct flow *flow;  // the connection that it came from
    size_t limit_bytes; // the largest value that it may return without asking flow.admit
    struct op_route route;
};

// Frees what the result holds.
static inline void op_release(struct op *op) {
    blob_release(op->result.holder);
    op->result.holder = NULL;
}

// Whether it may change anything, and so must not be sent twice.
bool op_is_write(const struct op *op);

// A sentence for a client, the same in every protocol.
const char *op_status_text(enum op_status status);
