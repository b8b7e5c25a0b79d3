// The words for each status, which all the protocols share.
#include "server/command/op.h"

const char *op_status_text(enum op_status status) {
    switch (status) {
    case OP_OK:
        return "ok";
    case OP_MISS:
        return "no such key";
    case OP_EXISTS:
        return "the key exists";
    case OP_CONFLICT:
        return "the key has changed";
    case OP_SKIPPED:
        return "skipped, because a condition failed";
    case OP_NOT_A_NUMBER:
        return "value is not an integer or out of range";
    case OP_OVERFLOW:
        return "increment or decrement would overflow";
    case OP_TOO_LARGE:
        return "the value is larger than --max-value or --memory allows";
    case OP_NO_MEMORY:
        return "out of memory, as when keys that --eviction protects fill the key's owner or a "
               "copy";
    case OP_UNSUPPORTED:
        return "the key's owner runs a release that lacks this operation";
    case OP_WRONG_TYPE: // RESP has its own words, and the other protocols know only strings
        return "the key holds a hash, set, sorted set or list, not a string";
    case OP_INVALID:
        return "the key, the database or an argument is out of range";
    case OP_COLLECTION_TOO_LARGE:
        return "the collection would be larger than --memory allows, or is over the 512 MiB that "
               "can be copied";
    case OP_CHANNEL_TOO_LONG:
        return "the channel's name is too long to be tried against so many patterns";
    case OP_UPGRADING:
        return "a node of this cluster runs an older release, which could not keep this safely; "
               "finish the upgrade first";
    case OP_TOOK_TOO_LONG:
        return "the command ran for over 10 s, or 60 s if it names no key, and was ended; its "
               "changes to the keys that it names were undone";
    case OP_TOO_MANY_MESSAGES:
        return "a transaction or script may publish at most 64 MiB; none was sent, and its changes "
               "to the keys that it names were undone";
    case OP_NEEDS_COORDINATOR:
    case OP_HELD:
    case OP_HOLD_LOST:
    case OP_UNAVAILABLE:
        return "the key's owner was not reached within --request-timeout; nothing was changed";
    case OP_NO_QUORUM:
        return "this node reaches fewer members than --quorum; nothing was changed";
    case OP_SET_ASIDE:
        return "this node is set aside until it is well, so use another; nothing was changed";
    case OP_NOT_JOINED:
        return "this node has not joined its cluster: it waits for a name in --join to resolve, or "
               "for its peers to answer; nothing was changed";
    case OP_OUTCOME_UNKNOWN:
        return "outcome unknown: a node failed while the write was in flight";
    case OP_REPLY_TOO_LARGE:
    case OP_NEEDS_ROOM:
        return "the reply is larger than the node can buffer; ask for fewer keys at once";
    }
    return "unknown status from a peer";
}
