// What a procedure may do, in terms of the methods of whatever runs it.
#include "server/command/procedure.h"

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

void procedure_fail(struct procedure *procedure, enum op_status status) {
    if (!procedure->is_stopped) {
        procedure->methods->fail(procedure, status);
    }
}

bool procedure_ask_members(struct procedure *procedure, struct bytes question,
                           procedure_listener *listen, void *context) {
    if (!procedure->is_stopped) {
        procedure->methods->ask_members(procedure, question, listen, context);
    }
    return !procedure->is_stopped;
}
