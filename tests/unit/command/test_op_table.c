// What every row of the table of operations must satisfy, so that a new row cannot be half right.
#include "server/command/key.h"
#include "server/command/op_table.h"
#include "tests/unit/unit.h"

static void every_row_is_consistent(void) {
    unsigned kinds = 0;
    for (const struct op_row *row = OP_TABLE; row < OP_TABLE + OP_KIND_LIMIT; row++) {
        if (!row->run && row->target == OP_ON_KEY) {
            continue; // no kind has this number
        }
        kinds++;
        // A message changes no store, and yet must not be sent twice.
        CU_ASSERT(row->writes || row->repeat == OP_REPEAT_AS_READ || row == &OP_TABLE[OP_PUBLISH]);
        CU_ASSERT(!row->run == (row->target == OP_ON_MEMBER || row->target == OP_ON_BUS));
        CU_ASSERT(!(row->unless_options & ~row->options));
        CU_ASSERT(row->target == OP_ON_KEY ||
                  (row->run != key_run && !row->present && !row->absent && !row->returns_value));
        CU_ASSERT(row->absent != key_create || (row->writes && row->present));
    }
    CU_ASSERT(kinds >= 93);
}

// The owner refuses it, but until then it must be treated with the most care.
static void a_kind_from_a_later_release_has_a_key_and_is_never_repeated(void) {
    static const uint32_t kinds[] = {0, 9, 47, 51, OP_KIND_LIMIT - 1, OP_KIND_LIMIT, UINT32_MAX};
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        struct op op = {.kind = (enum op_kind)kinds[i]};
        CU_ASSERT(op_has_key(&op) && op_changes_data(&op) && !op_row(&op)->run);
    }
}

UNIT_MAIN("op table", UNIT(every_row_is_consistent),
          UNIT(a_kind_from_a_later_release_has_a_key_and_is_never_repeated))
