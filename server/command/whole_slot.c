// Counts and flushes a slot.
#include "server/command/access.h"
#include "server/command/handlers.h"

void whole_slot_count(struct exec *exec, struct op *op) {
    op->result.number = (int64_t)exec_count(exec, op);
}

// Only database 0 has delayed flushes. A new one replaces the last, and flushing it now cancels it.
void whole_slot_flush(struct exec *exec, struct op *op) {
    if (op->expire_ms > exec->now_ms) {
        exec->flush(exec, 0, op->expire_ms);
    } else {
        unsigned db_mask = (unsigned)op->number & STORE_ALL_DATABASES;
        exec->flush(exec, db_mask, db_mask & 1 ? 0 : *exec->flush_at_ms);
    }
}
