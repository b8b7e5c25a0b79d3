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
    // Returns an item of any type: its value or, with OP_IS_IMAGE, its object's image. Unless
    // `extra` is 0, that is about so many bytes from the cursor `number` on, and the result's
    // `number` is the next cursor, or 0.
    OP_DUMP = 4,
    // Gives a collection's count in `number`. With an option it also returns elements, as a run.
    OP_PICK = 5,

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
    // Makes the item of type `number` that OP_DUMP returned as `value`, with `flags` and
    // `expire_ms`.
    OP_RESTORE = 24,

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
    // Unless `flags` is 0, only keys of type `flags` - 1 match, and the result has the same
    // `flags`.
    OP_SLOT_SCAN = 49,
    OP_SLOT_FLUSH = 50, // the databases in mask `number`: now, or database 0 at `expire_ms`

    // Asks the member whose id is in `version` the question in `value`: see cluster_io.answer.
    OP_ASK = 64,

    // Runs the procedure that `value` describes, and returns its reply: see procedure.h. The keys
    // that it names are those of its group, to which an OP_CHECK can add one.
    OP_PROCEDURE = 65,
    OP_PROCEDURE_READ = 66, // one that changes nothing
    OP_PROCEDURE_KEYLESS = 67,

    // Takes the key for the transaction `hold`, which the member `version` runs in its round
    // `extra`: see cluster/route/holding.h. With OP_IF_PRESENT it only renews.
    OP_HOLD = 68,
    OP_RELEASE = 69, // OP_HOLD_LOST if what it was to keep or to undo is gone

    // On the bus. `number` is an enum topic_kind, and `key.bytes` a topic's name. They give a count
    // in `number`.
    OP_PUBLISH = 80, // sends `value`, and is done once every subscriber has it. OP_PEEK only counts
    OP_COUNT_SUBSCRIBERS = 81, // of exactly that topic, in the whole cluster
    OP_SYNC_TOPICS = 82,       // the same, once every node knows what this worker subscribes to
    // Counts the cluster's topics. With OP_WANT_VALUE, only those that match the pattern in
    // `value`, and returns them as OP_SLOT_SCAN does.
    OP_LIST_TOPICS = 83,

    // 96 to 223 are for collections.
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
    OP_RESP3 = 1 << 7,        // the reply that it returns is to be RESP3, and not RESP2
    OP_NO_WAIT = 1 << 8,      // for any kind: gives OP_HELD rather than wait for a transaction
    OP_SET_CAS = 1 << 9,      // an item that gets a new version gets the token `new_cas` too
    OP_TRACKED = 1 << 10, // for any kind: its client's node is to hear when the key next changes
    OP_ANY_KIND_OPTIONS = OP_NO_WAIT | OP_TRACKED,

    OP_FROM_IMAGE = 1 << 16, // of OP_RESTORE

    OP_PICK_NAMES = 1 << 16, // those whose names are in `value`, as RESP bulk strings
    // Some of the range that `value` has as ZRANGESTORE's arguments, after the first `number`. The
    // count is then the range's.
    OP_PICK_RANGE = 1 << 17,

    OP_OWN_TOPICS = 1 << 16, // only this node's subscribers count

    OP_HOLD_URGENT = 1 << 16, // the transaction waits for a key out of order
    OP_HOLD_POLITE = 1 << 17, // gives OP_HELD rather than wait for an urgent one
    OP_RELEASE_UNDO = 1 << 16,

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
    OP_IS_IMAGE = 1 << 1,
    OP_TYPE_SHIFT = 24, // of the found item's type, in `result.bits`
    // In `extra` of OP_APPEND: memcached's limit holds for the sum. It is no option, because
    // release 0.1, which has one limit for all, must skip it rather than refuse it.
    OP_APPEND_FOR_MEMCACHED = 1,
    OP_SCAN_POSITION_BITS = 38,
    // The most that is made from collections or by a procedure, and sent in one piece.
    OP_MAX_REPLY_BYTES = 64 * 1024 * 1024,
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
    OP_UNSUPPORTED = 9,           // the owner runs a release that does not know this operation
    OP_WRONG_TYPE = 10,           // the item has another type than the operation works on
    OP_INVALID = 11,              // a field is out of range
    OP_COLLECTION_TOO_LARGE = 12, // for --memory, or to be sent in one piece
    OP_CHANNEL_TOO_LONG = 13,     // to be tried against all the cluster's patterns

    OP_UNAVAILABLE = 32,       // no owner within --request-timeout; nothing was done
    OP_NO_QUORUM = 33,         // nothing was done
    OP_OUTCOME_UNKNOWN = 34,   // a write was in flight to a node that failed
    OP_REPLY_TOO_LARGE = 35,   // refused by flow.admit; nothing was done
    OP_SET_ASIDE = 36,         // this node is; nothing was done
    OP_UPGRADING = 37,         // a member runs a release that could not keep it; nothing was done
    OP_TOOK_TOO_LONG = 38,     // a procedure did; its changes to the keys that it named were undone
    OP_TOO_MANY_MESSAGES = 39, // a transaction published them; it was undone likewise
    OP_NOT_JOINED = 40,        // what a client is told of OP_UNAVAILABLE before the first view

    // Inside the router only. Nothing was done.
    OP_NEEDS_ROOM = 48,        // the value has `number` bytes
    OP_NEEDS_COORDINATOR = 49, // an attempt at a procedure was stopped
    OP_HELD = 50,              // by another transaction
    OP_HOLD_LOST = 51,         // its transaction no longer holds the key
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
    // How many operations after this one, in the same array, run atomically with it. Only the first
    // of such a group is submitted, and only it is reported as done. Its keys may be in any slots,
    // but one slot is far cheaper.
    uint32_t group_rest;
    uint64_t version;
    int64_t expire_ms; // a time on this node's clock, which the router converts; 0 for never
    int64_t number;    // by kind; these two cross links unchanged
    int64_t extra;
    uint64_t new_cas;
    uint64_t hold;   // the router's: the transaction that holds its key, or 0
    uint64_t origin; // a client that is not to be told of the changes that it makes, or 0
    struct op_result result;
    struct flow *flow;  // the connection that it came from
    size_t limit_bytes; // the largest value that it may return without asking flow.admit
    bool done;          // for its maker to note that flow.done has been called
    // For memcached: `version` and the result's are CAS tokens, which a client may have chosen. It
    // is no option, because release 0.1 must skip it rather than refuse it.
    bool version_is_cas;
    struct op_route_space route;
};

// An item's version, as the operation's maker knows it.
static inline uint64_t op_version_of(const struct op *op, const struct item *item) {
    return item->cas && op->version_is_cas ? item->cas : item->version;
}

// The type of the item that an operation on one key found.
static inline enum item_type op_found_type(const struct op *op) {
    return (enum item_type)(op->result.bits >> OP_TYPE_SHIFT & 7);
}

// Frees what the result holds. The operation's maker calls it, once it has used the value.
static inline void op_release(struct op *op) {
    blob_release(op->result.holder);
    op->result.holder = NULL;
}

// A sentence for a client, the same in every protocol.
const char *op_status_text(enum op_status status);
