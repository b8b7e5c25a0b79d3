// WATCH reads its keys' versions, and EXEC checks them in the same atomic group as its commands.
// The owner keeps nothing, so a watch lasts through failover and handover.
#include "server/protocol/limits.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/transaction.h"

struct watch {
    uint64_t version;
    uint32_t key_bytes;
    uint8_t db;
    bool present;
};

void resp_watch(struct command *command) {
    const struct transaction *transaction = &command->client->transaction;
    if (transaction->open) {
        command_error(command, "ERR WATCH inside MULTI is not allowed");
    } else if (transaction->watch_count + command->count - 1 > LIMIT_QUEUED_COMMANDS ||
               transaction->watches.size + command->source.size > LIMIT_REQUEST_SLACK_BYTES) {
        command_error(command, "ERR too many keys are watched");
    } else {
        command_each_key(command, OP_CHECK, OP_PEEK);
        if (command->request) {
            command->request->barrier = true;
        }
    }
}

void resp_reply_watch(const struct answer *answer) {
    struct transaction *transaction = &((struct client *)answer->session->state)->transaction;
    size_t size = 0;
    for (size_t i = 0; i < answer->op_count; i++) {
        size += sizeof(struct watch) + answer->ops[i].key.bytes.size;
    }
    if (!buf_reserve(&transaction->watches, size)) {
        resp_put_error(answer->out, "OOM out of memory");
        return;
    }
    for (const struct op *op = answer->ops; op < answer->ops + answer->op_count; op++) {
        struct watch watch = {op->result.version, (uint32_t)op->key.bytes.size, op->key.db,
                              op->result.bits & OP_FOUND};
        buf_append(&transaction->watches, &watch, sizeof watch);
        buf_append_bytes(&transaction->watches, op->key.bytes);
    }
    transaction->watch_count += answer->op_count;
    client_count_held(answer->session);
    resp_reply_ok(answer);
}

void resp_unwatch(struct command *command) {
    if (!command->batch) {
        transaction_end(command->session);
    }
    command_ok(command);
}

void watch_fill_checks(const struct transaction *transaction, struct op *ops, size_t count) {
    const uint8_t *at = transaction->watches.data;
    for (size_t i = 0; i < transaction->watch_count; i++) {
        struct watch watch;
        memcpy(&watch, at, sizeof watch);
        ops[i].kind = OP_CHECK;
        ops[i].key.bytes = bytes_of(at + sizeof watch, watch.key_bytes);
        ops[i].key.db = watch.db;
        ops[i].options = OP_PEEK | OP_IF_VERSION | (watch.present ? OP_IF_PRESENT : OP_IF_ABSENT);
        ops[i].version = watch.version;
        ops[i].number = (int64_t)(count - i - 1);
        at += sizeof watch + watch.key_bytes;
    }
}
