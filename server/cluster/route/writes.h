// The sequence numbers of one worker's writes. A write holds one from when it is run or sent until
// it is resolved, and the lowest that is still held is the worker's watermark.
#pragma once

#include "server/cluster/route/op_route.h"
#include "server/cluster/route/routes.h"

struct router;

enum {
    // A write that is still unresolved after this many more gives up its number. That bounds the
    // receipts that others keep for this worker.
    WRITES_WINDOW = 1 << 19
};

struct writes {
    bool enabled;   // every member keeps receipts, and there is more than one
    uint64_t *held; // a ring of WRITES_WINDOW bits, or NULL
    uint64_t watermark, next;
    uint64_t first_with_receipts; // a member that keeps none may have had the writes before this
    uint64_t told_watermark;
    int64_t tell_ms;
};

void writes_init(struct writes *writes);
void writes_free(struct writes *writes);

void writes_follow_routes(struct writes *writes, const struct routes *routes);

// Gives a client's operation a number, if it is a write and has none. Only while `enabled`.
void writes_number(struct writes *writes, struct op *op);

// Takes the number back, if it has one.
void writes_release(struct writes *writes, struct op *op);

// Whether a write that may have run can be sent again, since it would find its receipt.
bool writes_can_repeat(const struct writes *writes, const struct op *op, int64_t now_ms);

// Each write carries the watermark. This tells all peers now and then, for when writes stop.
void writes_tell_watermark(struct router *router);
