// The rows of op_table.c for hashes, sets, sorted sets and lists.
// clang-format off
#define ROW_READS READ, .returns_list = true, .is_lookup = true
#define ROW_ADDS WRITE, .growth = OP_EXTENDS
#define ROW_REMOVES WRITE, .returns_list = true
#define COLLECTION_COMMAND(kind, NAME, name, arity, access, ...) \
    [kind] = {ROW_##access, .options = OP_RESP3, .run = key_run, \
              .present = collection_op_present, .absent = collection_op_absent},
#include "server/command/collection_commands.h"
#undef COLLECTION_COMMAND
