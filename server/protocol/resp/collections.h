// The functions that the rows of table_collections.h name.
#pragma once

#include "server/collection/combine.h"
#include "server/command/arguments.h"
#include "server/protocol/resp/command.h"

// collections.c. The variant is the operation's kind.
void resp_collection(struct command *command);
void resp_reply_collection(const struct answer *answer);

// Within a procedure: its arguments from `first` on.
static inline struct arguments command_arguments(struct command *command, size_t first) {
    return (struct arguments){command->args + first, command->count - first, command_out(command)};
}

// The arguments after the one at `index`, as the bulk strings that they are in `source`.
static inline struct bytes command_source_after(const struct command *command, size_t index) {
    const uint8_t *end = command->args[index].data + command->args[index].size + sizeof "\r\n" - 1;
    return bytes_after(command->source, (size_t)(end - command->source.data));
}

// combining.c. The variant is an enum combine_kind, with these.
enum {
    COMBINED_KIND_MASK = 3,
    COMBINED_STORED = 1 << 2,  // in the first key
    COMBINED_COUNTED = 1 << 3, // only the number of members is wanted
};
void resp_combine_sets(struct command *command);
void resp_combine_sorted_sets(struct command *command);
void resp_zrangestore(struct command *command);

// moves.c
void resp_smove(struct command *command);
void resp_lmove(struct command *command); // and RPOPLPUSH
void resp_lmpop(struct command *command);
void resp_zmpop(struct command *command);
