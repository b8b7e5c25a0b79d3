// Passes a command on one collection to its key's owner, which parses it and writes the reply.
#include "server/protocol/resp/collections.h"

void resp_collection(struct command *command) {
    struct op *op =
        command_op(command, (enum op_kind)command->spec->variant, command->resp3 ? OP_RESP3 : 0);
    if (op) {
        op->value = command_source_after(command, 1);
    }
}

void resp_reply_collection(const struct answer *answer) {
    output_value(answer->output, answer->ops);
}
