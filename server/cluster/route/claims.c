// Takes, renews and releases a transaction's keys.
#include "server/cluster/route/claims.h"

#include "common/util.h"
#include "server/cluster/route/router.h"

enum {
    TRIED_AT_ONCE = 512
};

static struct op *ops_of(const struct claims *claims) {
    return (struct op *)claims->ops.data;
}

// Part of the peer protocol: every release must take keys in this order.
static int compare_keys(const void *left, const void *right) {
    const struct store_key *a = &((const struct op *)left)->key;
    const struct store_key *b = &((const struct op *)right)->key;
    if (a->db != b->db) {
        return a->db - b->db;
    }
    if (a->bytes.size != b->bytes.size) {
        return a->bytes.size < b->bytes.size ? -1 : 1;
    }
    return a->bytes.size ? memcmp(a->bytes.data, b->bytes.data, a->bytes.size) : 0;
}

bool holder_has(const struct holder *holder, uint8_t db, struct bytes key) {
    struct op wanted = {.key = {.bytes = key, .db = db}};
    for (const struct claims *claims = holder->claims; claims; claims = claims->outer) {
        if (claims->count &&
            bsearch(&wanted, ops_of(claims), claims->count, sizeof wanted, compare_keys)) {
            return true;
        }
    }
    return false;
}

bool holder_has_any(const struct holder *holder) {
    const struct claims *claims = holder->claims;
    while (claims && !claims->taken) {
        claims = claims->outer;
    }
    return claims != NULL;
}

void claims_add(struct claims *claims, uint8_t db, struct bytes key) {
    struct op op = {.key = {.bytes.size = key.size, .db = db}};
    buf_append(&claims->ops, &op, sizeof op);
    buf_append_bytes(&claims->key_bytes, key);
}

static void sort(struct claims *claims) {
    struct op *ops = ops_of(claims);
    size_t added = claims->ops.size / sizeof *ops;
    for (size_t i = 0, offset = 0; i < added; offset += ops[i++].key.bytes.size) {
        ops[i].key.bytes.data = claims->key_bytes.data + offset;
    }
    if (added) {
        qsort(ops, added, sizeof *ops, compare_keys);
    }
    for (size_t i = 0; i < added; i++) {
        if (!claims->count || compare_keys(&ops[claims->count - 1], &ops[i]) != 0) {
            ops[claims->count++] = ops[i];
        }
    }
}

// Returns the worst result: any failure before OP_HOLD_LOST, and that before OP_HELD.
static enum op_status send(struct holder *holder, struct op *ops, size_t count, enum op_kind kind,
                           uint32_t options) {
    const struct router *router = holder->coordinator->router;
    for (size_t i = 0; i < count; i++) {
        ops[i].kind = kind;
        ops[i].options = options | (kind == OP_HOLD && holder->is_urgent ? OP_HOLD_URGENT : 0);
        ops[i].hold = kind == OP_CHECK ? 0 : holder->id;
        ops[i].version = router->turn->config->id;
        ops[i].extra = router->slots->round_number;
    }
    coordinator_submit(holder->coordinator, ops, count, false);
    enum op_status worst = OP_OK;
    for (size_t i = 0; i < count; i++) {
        enum op_status status = ops[i].result.status;
        if (status != OP_OK &&
            (worst == OP_OK || worst == OP_HELD || (worst == OP_HOLD_LOST && status != OP_HELD))) {
            worst = status;
        }
    }
    return worst;
}

static enum op_status renew_all(struct holder *holder) {
    holder->renewed_ms = holder->coordinator->router->turn->now_ms;
    enum op_status status = OP_OK;
    for (struct claims *claims = holder->claims; claims && !status; claims = claims->outer) {
        status = send(holder, ops_of(claims), claims->taken, OP_HOLD, OP_IF_PRESENT);
    }
    return status;
}

enum op_status holder_renew(struct holder *holder) {
    const struct turn *turn = holder->coordinator->router->turn;
    bool is_due = turn->now_ms - holder->renewed_ms > turn->config->request_timeout_ms / 2;
    return is_due ? renew_all(holder) : OP_OK;
}

enum op_status holder_make_urgent(struct holder *holder) {
    bool is_news = !holder->is_urgent;
    holder->is_urgent = true;
    return is_news ? renew_all(holder) : OP_OK;
}

// Lets go of the keys from `first` on. None of those has been written.
static enum op_status give_back(struct holder *holder, struct claims *claims, size_t first) {
    enum op_status status =
        send(holder, ops_of(claims) + first, claims->taken - first, OP_RELEASE, 0);
    status = status == OP_HOLD_LOST ? OP_OK : status;
    claims->taken = status ? claims->taken : first;
    return status;
}

// Waits for the first key that is not taken.
static enum op_status wait_for_next(struct holder *holder, struct claims *claims, bool is_nested) {
    enum op_status status = is_nested ? holder_make_urgent(holder) : OP_OK;
    if (status) {
        return status;
    }
    struct op *next = ops_of(claims) + claims->taken;
    uint32_t options = claims->taken && !is_nested ? OP_HOLD_POLITE : 0;
    claims->taken++;
    status = send(holder, next, 1, OP_HOLD, options);
    if (status == OP_HELD) {
        claims->taken--;
        status = give_back(holder, claims, 0);
        status =
            status ? status : send(holder, next, 1, OP_CHECK, OP_PEEK); // waits until it is free
    }
    return status;
}

// Most keys are free, so it tries many at once, and gives back those beyond the first that is not.
enum op_status claims_take(struct holder *holder, struct claims *claims, uint32_t options) {
    bool is_nested = holder_has_any(holder);
    claims->outer = holder->claims;
    holder->claims = claims;
    if (claims->ops.failed || claims->key_bytes.failed) {
        return OP_NO_MEMORY;
    }
    sort(claims);
    struct op *ops = ops_of(claims);
    const struct turn *turn = holder->coordinator->router->turn;
    int64_t deadline_ms = turn->now_ms + 2 * turn->config->request_timeout_ms;
    enum op_status status = OP_OK;
    while (!status && claims->taken < claims->count) {
        size_t first = claims->taken;
        claims->taken = MIN_OF(first + TRIED_AT_ONCE, claims->count);
        status = send(holder, ops + first, claims->taken - first, OP_HOLD, OP_NO_WAIT);
        if (status == OP_HELD) {
            while (ops[first].result.status == OP_OK) {
                first++;
            }
            while (claims->taken > first && ops[claims->taken - 1].result.status != OP_OK) {
                claims->taken--;
            }
            status = give_back(holder, claims, first);
            if (!status && (options & OP_NO_WAIT || turn->now_ms >= deadline_ms)) {
                return options & OP_NO_WAIT ? OP_HELD : OP_UNAVAILABLE;
            }
            status = status ? status : wait_for_next(holder, claims, is_nested);
        }
        status = status ? status : holder_renew(holder);
    }
    return status;
}

enum op_status claims_release(struct holder *holder, struct claims *claims, uint32_t options) {
    struct op *ops = ops_of(claims);
    enum op_status status = send(holder, ops, claims->taken, OP_RELEASE, options);
    size_t left = 0;
    for (size_t i = 0; i < claims->taken; i++) {
        if (ops[i].result.status != OP_OK && ops[i].result.status != OP_HOLD_LOST) {
            ops[left++] = ops[i];
        }
    }
    claims->count = claims->taken = left;
    return status;
}

void claims_free(struct claims *claims) {
    buf_free(&claims->ops);
    buf_free(&claims->key_bytes);
    *claims = (struct claims){0};
}
