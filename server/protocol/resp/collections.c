// Passes a command on one collection to its key's owner, which parses it and writes the reply.
#include "server/protocol/resp/collections.h"

void resp_collection(struct command *command) {
    struct op *op =
        command_op(command, (enum op_kind)command->spec->variant, command->resp3 ? OP_RESP3 : 0);
    if (op) {
        const uint8_t *key_end = command->args[1].data + command->args[1].size;
        op->value = bytes_after(command->source, (size_t)(key_end + 2 - command->source.data));
    }
}

void resp_reply_collection(const struct answer *answer) {
    output_value(answer->output, answer->ops);
}
