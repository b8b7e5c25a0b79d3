// The operations that memcached's protocols need beyond the plain ones: the OP_MC_ kinds.
//
// They follow op.h's rules for one key, but of the plain options take only OP_SET_CAS and
// those named here.
//
// OP_MC_GET reads an item, and may win the right to refill it. It takes OP_WANT_VALUE, OP_PEEK,
// MC_CREATE, MC_SET_EXPIRY, MC_REFILL_FIRST and MC_ASK_WAS_READ. An item with less than `extra`
// milliseconds to live wants a refill. The result's `expire_ms` is the one from before the
// operation.
//
// OP_MC_STORE adds to a value with MC_PREPEND or MC_APPEND. Those may have OP_IF_VERSION, and
// MC_CREATE, which gives an absent key `value`, `flags` and `expire_ms`. With MC_INVALIDATE it is
// a compare-and-swap that also accepts an older `version`, and then stores the value as stale.
//
// OP_MC_DELETE marks an item stale, so that the next OP_MC_GET wins. It takes OP_IF_VERSION and
// MC_SET_EXPIRY. With MC_EMPTY it leaves an empty value with `flags` and `expire_ms`, which is
// stale only with MC_INVALIDATE, and otherwise keeps its CAS token.
//
// OP_MC_ARITHMETIC adds `number` to an unsigned 64-bit decimal, wrapping round, and gives the sum
// in `number`. It takes OP_IF_VERSION, MC_SUBTRACT, MC_SET_EXPIRY, and MC_CREATE, which starts an
// absent key at `extra`. The result's `expire_ms` is the one from before the operation.
#pragma once

#include "server/command/op.h"

// These numbers cross peer links, and never change once released.
enum mc_option {
    MC_CREATE = 1 << 16,       // an absent key is made, with the lifetime in `flags`
    MC_SET_EXPIRY = 1 << 17,   // a present key gets `expire_ms`
    MC_REFILL_FIRST = 1 << 18, // `extra` is compared with the expiry from before MC_SET_EXPIRY
    MC_PREPEND = 1 << 19,
    MC_INVALIDATE = 1 << 20,
    MC_SUBTRACT = 1 << 21, // stopping at 0
    MC_ASK_WAS_READ = 1 << 22,
    MC_APPEND = 1 << 23,
    MC_EMPTY = 1 << 24,
};

// A lifetime is in seconds, or one of these. It is a duration because an operation has only one
// time that is converted between the nodes' clocks.
#define MC_LIFETIME_FOREVER 0U
#define MC_LIFETIME_OVER UINT32_MAX

// In `item.state`.
enum mc_state {
    MC_STATE_STALE = 1 << 0,
    MC_STATE_CLAIMED = 1 << 1, // a client has won the right to refill it
};

// In `result.bits`, beside OP_FOUND.
enum mc_bit {
    MC_WON = 1 << 1,
    MC_WAS_CLAIMED = 1 << 2,
    MC_IS_STALE = 1 << 3,
    MC_WAS_READ = 1 << 4, // only with MC_ASK_WAS_READ
};

// Makes the result of an OP_MC_GET that won say that the item was claimed already. Any other stays.
static inline void mc_give_up_win(struct op *op) {
    if (op->kind == OP_MC_GET && op->result.bits & MC_WON) {
        op->result.bits ^= MC_WON | MC_WAS_CLAIMED;
    }
}
