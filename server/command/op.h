// The one operation type. Every protocol makes these, and they cross peer links field by field, so
// the numbers of kinds, options and statuses never change once released. op_table.h says what
// routing and replication need to know of each kind.
#pragma once

#include "common/blob.h"
#include "server/store/store.h"

// Unless its kind says otherwise, an operation on one key:
// - first tests OP_IF_ABSENT, OP_IF_PRESENT and OP_IF_VERSION, and changes nothing if one fails;
// - with OP_WANT_VALUE, returns the value that it found, even if a condition failed;
// - leaves in its result the item's version, expiry and flags, and in `number` its length, as they
//   are afterwards. For an absent key the version is exec.absent_version, and the rest are 0;
// - removes the key if it gives it an expiry that has passed, such as OP_EXPIRED.
enum op_kind {
    // Reads of one key. An absent key gives OP_MISS.
    OP_GET = 1,       // without OP_WANT_VALUE, only describes the item
    OP_GET_RANGE = 2, // returns bytes `number` to `extra`, as GETRANGE counts them
    // Tests the OP_IF_ options; if one fails, its group skips the next `number`. Only here can an
    // absent key pass OP_IF_VERSION, by its stand-in version.
    OP_CHECK = 3,

    // Writes of one key.
    OP_SET = 16,    // stores `value`, `flags` and `expire_ms`
    OP_DELETE = 17, // OP_MISS if absent; otherwise the result describes the item that was removed
    OP_TOUCH = 18,  // sets the expiry to `expire_ms`; OP_MISS if absent
    // These four keep an item's expiry and flags, and give a new one `expire_ms` and `flags`.
    OP_INCR = 19,       // adds `number` to a signed 64-bit decimal, or to 0; the sum is in `number`
    OP_INCR_FLOAT = 20, // adds the decimal in `value`, and returns the sum as the value
    OP_APPEND = 21,     // adds `value` at the end
    OP_SET_RANGE = 22,  // writes `value` at offset `number`, after zeros if that is past the end
    // Moves the item to the key in `value`, which has the same slot. OP_MISS if absent. Its only
    // option is OP_IF_ABSENT, which is about the new key.
    OP_RENAME = 23,

    // What memcached's protocols need beyond those.
    OP_MC_GET = 32,
    OP_MC_STORE = 33,
    OP_MC_DELETE = 34,
    OP_MC_ARITHMETIC = 35,

    // On a whole slot: the maker sets `key.slot`. A command over the cluster makes one a slot.
    OP_SLOT_COUNT = 48, // gives in `number` how many items database `key.db` has
    // Looks at about `extra` keys of `key.db`, from position `number`, which means the same on
    // every node. Returns those that match the pattern in `value`, each as a protobuf bytes field.
    // `bits` is how many it looked at, and `number` the next position, or 0 at the slot's end.
    OP_SLOT_SCAN = 49,
    OP_SLOT_FLUSH = 50, // the databases in mask `number`: now, or database 0 at `expire_ms`

    // Asks the member whose id is in `version` the question in `value`: see cluster_io.answer.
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
    OP_PEEK = 1 << 6,         // the read does not count for eviction

    // Conditions of OP_TOUCH, which give OP_CONFLICT. Never expiring is later than any time.
    OP_TOUCH_IF_LASTING = 1 << 16, // the key has no expiry
    OP_TOUCH_IF_EXPIRING = 1 << 17,
    OP_TOUCH_IF_LATER = 1 << 18, // the new expiry is later than the old
    OP_TOUCH_IF_SOONER = 1 << 19,
    OP_TOUCH_CONDITIONS =
        OP_TOUCH_IF_LASTING | OP_TOUCH_IF_EXPIRING | OP_TOUCH_IF_LATER | OP_TOUCH_IF_SOONER,
};

enum {
    OP_EXPIRED = -1, // an `expire_ms` that has passed on every node's clock
    // In `result.bits` of kinds 1 to 23: the key was there before. An OP_SET with no option does
    // not look, and leaves it out.
    OP_FOUND = 1 << 0,
    OP_SCAN_POSITION_BITS = 38,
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
    OP_WRONG_TYPE = 10, // the item is not a string: a later release wrote it
    OP_INVALID = 11,    // a field is out of range

    OP_UNAVAILABLE = 32,     // no owner within --request-timeout; nothing was done
    OP_NO_QUORUM = 33,       // nothing was done
    OP_OUTCOME_UNKNOWN = 34, // a write was in flight to a node that failed
    OP_REPLY_TOO_LARGE = 35, // refused by flow.admit; nothing was done
    OP_SET_ASIDE = 36,       // this node is; nothing was done
    OP_NOT_JOINED = 40,      // what a client is told of OP_UNAVAILABLE before the first view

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

// Room in each operation for the router's own bookkeeping, so that routing allocates nothing.
// Nothing else reads or sets it.
struct op_route_space {
    uint64_t words[10];
};

struct flow;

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
    bool done;          // for its maker to note that flow.done has been called
    struct op_route_space route;
};

// Frees what the result holds.
static inline void op_release(struct op *op) {
    blob_release(op->result.holder);
    op->result.holder = NULL;
}

// A sentence for a client, the same in every protocol.
const char *op_status_text(enum op_status status);
