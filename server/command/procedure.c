// What a procedure may do, in terms of the methods of whatever runs it.
#include "server/command/procedure.h"

#include "server/command/whole_item.h"

bool procedure_run(struct procedure *procedure, struct op *ops, size_t count) {
    if (!procedure->is_stopped) {
        procedure->methods->run(procedure, ops, count);
    }
    return !procedure->is_stopped;
}

bool procedure_keep_going(struct procedure *procedure) {
    if (!procedure->is_stopped) {
        procedure->methods->keep_going(procedure);
    }
    return !procedure->is_stopped;
}

void procedure_give_up(struct procedure *procedure) {
    if (!procedure->is_stopped) {
        procedure->methods->give_up(procedure);
    }
}

bool procedure_ask_members(struct procedure *procedure, struct bytes question,
                           procedure_listener *listen, void *context) {
    if (!procedure->is_stopped) {
        procedure->methods->ask_members(procedure, question, listen, context);
    }
    return !procedure->is_stopped;
}

void procedure_free_item(struct procedure *procedure, struct item *item) {
    store_free_item(procedure->store, item);
}

// An attempt shares a store with its operations, so the item need not be turned into bytes.
static bool run_with_item(struct procedure *procedure, struct op *op, struct item *item) {
    procedure->exec->passed_item = item;
    procedure_run(procedure, op, 1);
    procedure->exec->passed_item = NULL;
    return !procedure->is_stopped;
}

bool procedure_load(struct procedure *procedure, struct op *op, struct item *item) {
    *item = (struct item){0};
    op->kind = OP_DUMP;
    if (procedure_is_attempt(procedure)) {
        run_with_item(procedure, op, item);
    } else if (procedure_run(procedure, op, 1) && op->result.status == OP_OK) {
        struct item dumped = {.value = op->result.value,
                              .version = op->result.version,
                              .expire_ms = op->result.expire_ms,
                              .flags = op->result.flags,
                              .type = (uint8_t)op_found_type(op)};
        op->result.status = whole_item_read(&dumped, op->result.bits & OP_IS_IMAGE, item);
    }
    op_release(op);
    if (procedure->is_stopped) {
        procedure_free_item(procedure, item);
    }
    return !procedure->is_stopped;
}

bool procedure_store(struct procedure *procedure, struct op *op, const struct item *item) {
    op->kind = OP_RESTORE;
    op->number = item->type;
    op->expire_ms = item->expire_ms;
    op->flags = item->flags;
    op->value = item->value;
    if (procedure_is_attempt(procedure)) {
        return run_with_item(procedure, op, &(struct item){.object = item->object});
    }
    struct buf image = {0};
    op->result.status = item->object ? whole_item_write_image(item->object, &image) : OP_OK;
    if (op->result.status == OP_OK) {
        op->value = item->object ? buf_bytes(&image) : item->value;
        op->options |= item->object ? OP_FROM_IMAGE : 0;
        procedure_run(procedure, op, 1);
    }
    buf_free(&image);
    return !procedure->is_stopped;
}
