// The functions that the rows of the table name, by the file that has them. op_table.h says when
// each is called, and op.h what its kind does. Only for server/command/.
#pragma once

#include "server/command/exec.h"

// generic.c: keys of any type.
void generic_check_absent(struct exec *exec, struct op *op);
void generic_delete(struct exec *exec, struct op *op, struct item *item);
void generic_touch(struct exec *exec, struct op *op, struct item *item);
void generic_run_rename(struct exec *exec, struct op *op);

// strings.c
void string_get_range(struct exec *exec, struct op *op, struct item *item);
void string_run_set(struct exec *exec, struct op *op);
void string_set(struct exec *exec, struct op *op, struct item *old); // `old` may be NULL
void string_incr(struct exec *exec, struct op *op, struct item *item);
void string_incr_float(struct exec *exec, struct op *op, struct item *item);
void string_append(struct exec *exec, struct op *op, struct item *item);
void string_set_range(struct exec *exec, struct op *op, struct item *item);

// pick.c
void pick_elements(struct exec *exec, struct op *op, struct item *item);

// whole_item.c
void whole_item_dump(struct exec *exec, struct op *op, struct item *item);
void whole_item_restore(struct exec *exec, struct op *op, struct item *old);

// mc_op.c
void mc_run_get(struct exec *exec, struct op *op);
void mc_get(struct exec *exec, struct op *op, struct item *item);
void mc_get_absent(struct exec *exec, struct op *op);
void mc_store(struct exec *exec, struct op *op, struct item *old);
void mc_store_absent(struct exec *exec, struct op *op);
void mc_invalidate(struct exec *exec, struct op *op, struct item *item);
void mc_count(struct exec *exec, struct op *op, struct item *item);
void mc_count_absent(struct exec *exec, struct op *op);

// whole_slot.c
void whole_slot_count(struct exec *exec, struct op *op);
void whole_slot_flush(struct exec *exec, struct op *op);

// scan.c
void whole_slot_scan(struct exec *exec, struct op *op);
