// Every kind of operation, declared once.
#include "server/command/op_table.h"

#include "server/command/collection_op.h"
#include "server/command/handlers.h"
#include "server/command/key.h"
#include "server/command/mc_op.h"

enum {
    // What op.h says that any operation on one key takes.
    KEY_OPTIONS = OP_IF_ABSENT | OP_IF_PRESENT | OP_IF_VERSION | OP_WANT_VALUE | OP_PEEK,
};

#define READ .repeat = OP_REPEAT_AS_READ
#define WRITE .writes = true, .repeat = OP_REPEAT_NEVER
// Makes a new value out of the old one, or out of an empty one.
#define EDIT(handler)                                                                              \
    WRITE, .growth = OP_EXTENDS, .options = KEY_OPTIONS, .strings_only = true, .run = key_run,     \
           .present = handler, .absent = key_create

#define PROCEDURE                                                                                  \
    .options = OP_RESP3, .returns_list = true, .is_procedure = true, .run = run_procedure

static void run_procedure(struct exec *exec, struct op *op) {
    exec->run_procedure(exec, op);
}

static void run_hold(struct exec *exec, struct op *op) {
    exec->run_hold(exec, op);
}

const struct op_row OP_TABLE[OP_KIND_LIMIT] = {
    [OP_GET] = {READ, .options = KEY_OPTIONS, .is_lookup = true, .run = key_run},
    [OP_GET_RANGE] = {READ, .options = KEY_OPTIONS, .returns_value = true, .is_lookup = true,
                      .strings_only = true, .run = key_run, .present = string_get_range},
    [OP_CHECK] = {READ, .options = KEY_OPTIONS, .run = key_run, .absent = generic_check_absent},

    [OP_DUMP] = {READ, .returns_value = true, .is_lookup = true, .run = key_run,
                 .present = whole_item_dump},
    [OP_PICK] = {READ, .options = OP_PICK_NAMES | OP_PICK_RANGE, .returns_list = true,
                 .run = key_run, .present = pick_elements},

    [OP_SET] = {WRITE, .growth = OP_REPLACES, .options = KEY_OPTIONS | OP_KEEP_EXPIRY | OP_SET_CAS,
                .run = string_run_set, .present = string_set, .absent = key_create},
    [OP_DELETE] = {WRITE, .options = KEY_OPTIONS, .run = key_run, .present = generic_delete},
    [OP_TOUCH] = {WRITE, .options = KEY_OPTIONS | OP_KEEP_VERSION | OP_TOUCH_CONDITIONS,
                  .run = key_run, .present = generic_touch},
    [OP_INCR] = {EDIT(string_incr)},
    [OP_INCR_FLOAT] = {EDIT(string_incr_float)},
    [OP_APPEND] = {EDIT(string_append)},
    [OP_SET_RANGE] = {EDIT(string_set_range)},
    [OP_RENAME] = {WRITE, .options = KEY_OPTIONS, .value_is_key = true, .run = generic_run_rename},
    [OP_RESTORE] = {WRITE, .growth = OP_REPLACES, .options = OP_IF_ABSENT | OP_FROM_IMAGE,
                    .run = key_run, .present = whole_item_restore, .absent = key_create},

    // Even a bare OP_MC_GET writes, since it may claim a stale item. It can be repeated all the
    // same: the second run finds the claim taken, so at most one client wins.
    [OP_MC_GET] = {READ, .writes = true, .unless_options = MC_CREATE | MC_SET_EXPIRY,
                   .options = OP_WANT_VALUE | OP_PEEK | MC_CREATE | MC_SET_EXPIRY |
                              MC_REFILL_FIRST | MC_ASK_WAS_READ | OP_SET_CAS,
                   .is_lookup = true, .strings_only = true, .run = mc_run_get, .present = mc_get,
                   .absent = mc_get_absent},
    [OP_MC_STORE] = {WRITE, .growth = OP_EXTENDS,
                     .options = OP_IF_VERSION | MC_PREPEND | MC_APPEND | MC_CREATE | MC_INVALIDATE |
                                OP_SET_CAS,
                     .strings_only = true, .run = key_run, .present = mc_store,
                     .absent = mc_store_absent},
    [OP_MC_DELETE] = {WRITE,
                      .options = OP_IF_VERSION | MC_SET_EXPIRY | MC_EMPTY | MC_INVALIDATE |
                                 OP_SET_CAS,
                      .strings_only = true, .run = key_run, .present = mc_invalidate},
    [OP_MC_ARITHMETIC] = {WRITE, .growth = OP_EXTENDS,
                          .options =
                              OP_IF_VERSION | MC_CREATE | MC_SET_EXPIRY | MC_SUBTRACT | OP_SET_CAS,
                          .strings_only = true, .run = key_run, .present = mc_count,
                          .absent = mc_count_absent},

    [OP_SLOT_COUNT] = {.target = OP_ON_SLOT, READ, .run = whole_slot_count},
    [OP_SLOT_SCAN] = {.target = OP_ON_SLOT, READ, .returns_list = true, .run = whole_slot_scan},
    [OP_SLOT_FLUSH] = {.target = OP_ON_SLOT,
                       .writes = true,
                       .repeat = OP_REPEAT_ALONE,
                       .run = whole_slot_flush},

    [OP_ASK] = {.target = OP_ON_MEMBER, READ, .returns_list = true},

    [OP_PROCEDURE] = {WRITE, PROCEDURE},
    [OP_PROCEDURE_READ] = {READ, PROCEDURE},
    [OP_PROCEDURE_KEYLESS] = {.target = OP_ON_CLIENTS_NODE, WRITE, PROCEDURE},

    [OP_HOLD] = {WRITE, .options = OP_IF_PRESENT | OP_HOLD_URGENT | OP_HOLD_POLITE,
                 .run = run_hold},
    [OP_RELEASE] = {WRITE, .options = OP_RELEASE_UNDO, .run = run_hold},

    [OP_PUBLISH] = {.target = OP_ON_BUS, .repeat = OP_REPEAT_NEVER, .options = OP_PEEK},
    [OP_SYNC_TOPICS] = {.target = OP_ON_BUS, READ},
    [OP_COUNT_SUBSCRIBERS] = {.target = OP_ON_BUS, READ, .options = OP_OWN_TOPICS},
    [OP_LIST_TOPICS] = {.target = OP_ON_BUS, READ, .options = OP_WANT_VALUE | OP_OWN_TOPICS},

#include "server/command/op_table_collections.h"
};
