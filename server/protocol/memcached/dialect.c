// Maps what all of memcached's protocols have in common onto operations.
#include "server/protocol/memcached/dialect.h"

#include "common/ring.h"
#include "common/util.h"

void mc_session_close(struct session *session) {
    struct mc_session *state = session->state;
    free(state->stats_origin);
}

int64_t mc_expiry_ms(const struct session *session, int64_t exptime) {
    if (exptime <= 0) {
        return exptime ? OP_EXPIRED : 0;
    }
    if (exptime <= MC_LONGEST_RELATIVE_S) {
        return session->now_ms + exptime * 1000;
    }
    // The binary protocol can say no more than this, and nobody waits for the year 2106.
    int64_t expire_ms = MIN_OF(exptime, (int64_t)UINT32_MAX) * 1000 - session->unix_skew_ms;
    return expire_ms > session->now_ms ? expire_ms : OP_EXPIRED;
}

uint32_t mc_lifetime(const struct session *session, int64_t expire_ms) {
    if (expire_ms <= 0) {
        return expire_ms ? MC_LIFETIME_OVER : MC_LIFETIME_FOREVER;
    }
    return (uint32_t)MIN_OF(mc_seconds_left(session, expire_ms), (int64_t)MC_LIFETIME_OVER - 1);
}

int64_t mc_seconds_left(const struct session *session, int64_t expire_ms) {
    if (expire_ms <= 0) {
        return expire_ms ? 0 : -1;
    }
    return MAX_OF((expire_ms - session->now_ms + 500) / 1000, 1);
}

void mc_prepare_touch(struct op *op, int64_t expire_ms, bool want_value) {
    op->options = want_value ? OP_WANT_VALUE : 0;
    if (expire_ms == OP_EXPIRED) {
        op->kind = OP_DELETE; // which describes the item that it removes
        return;
    }
    op->kind = OP_TOUCH;
    op->options |= OP_KEEP_VERSION;
    op->expire_ms = expire_ms;
}

void mc_prepare_store(struct op *op, enum mc_store_mode mode) {
    uint32_t if_version = op->version ? OP_IF_VERSION : 0;
    op->kind = OP_SET;
    switch (mode) {
    case MC_MODE_SET:
        break;
    case MC_MODE_ADD:
        op->options = OP_IF_ABSENT;
        break;
    case MC_MODE_REPLACE:
        op->options = OP_IF_PRESENT;
        break;
    case MC_MODE_APPEND:
        op->kind = OP_APPEND;
        op->extra = OP_APPEND_FOR_MEMCACHED;
        op->options = OP_IF_PRESENT | if_version;
        break;
    case MC_MODE_PREPEND:
        op->kind = OP_MC_STORE;
        op->options = MC_PREPEND | if_version;
        break;
    case MC_MODE_CAS:
        op->options = OP_IF_VERSION;
        break;
    }
}

enum mc_store_outcome mc_store_outcome(const struct op *op, enum mc_store_mode mode) {
    switch (op->result.status) {
    case OP_OK:
        return MC_STORED;
    case OP_EXISTS:
        return MC_NOT_STORED;
    case OP_CONFLICT:
        return MC_EXISTS;
    case OP_MISS:
        return mode == MC_MODE_CAS ? MC_NOT_FOUND : MC_NOT_STORED;
    case OP_TOO_LARGE:
        return mc_mode_extends(mode) ? MC_NOT_STORED : MC_STORE_FAILED;
    default:
        return MC_STORE_FAILED;
    }
}

struct request *mc_request_oversized(struct session *session, struct bytes key,
                                     enum mc_store_mode mode) {
    struct request *request = request_new(session, mode == MC_MODE_SET);
    if (request && mode == MC_MODE_SET) {
        request->ops->kind = OP_DELETE;
        request->ops->key.bytes = key;
    }
    return request;
}

struct request *mc_request_flush(struct session *session, int64_t delay) {
    struct request *request = request_new(session, RING_SLOTS);
    if (!request) {
        return NULL;
    }
    // A barrier, so that a pipeline of flushes holds the operations of only one at a time.
    request->barrier = true;
    int64_t at_ms = mc_expiry_ms(session, delay);
    for (unsigned slot = 0; slot < RING_SLOTS; slot++) {
        struct op *op = &request->ops[slot];
        op->kind = OP_SLOT_FLUSH;
        op->key.slot = (uint16_t)slot;
        op->number = 1;
        op->expire_ms = MAX_OF(at_ms, 0);
    }
    return request;
}

enum op_status mc_first_failure(const struct request *request, bool partial) {
    for (size_t i = 0; i < request->op_count; i++) {
        const struct op *op = &request->ops[i];
        enum op_status status = op->result.status;
        if (status == OP_OK || status == OP_MISS) {
            continue;
        }
        bool is_like_miss =
            status == OP_WRONG_TYPE || (status == OP_UNAVAILABLE && !op_changes_data(op));
        if (!partial || !is_like_miss) {
            return status;
        }
    }
    return OP_OK;
}

bool mc_authenticate(struct session *session, struct bytes password) {
    bool right = session->server->password_matches(session->server->context, password);
    session->authenticated |= right;
    return right;
}
