// Makes and counts routes.
#include "server/cluster/route/routes.h"

#include "common/util.h"

#include <stdlib.h>

struct routes *routes_new(const struct plan *plan, unsigned slot_count) {
    struct routes *routes = must_calloc(1, sizeof *routes + slot_count * sizeof *plan->owners);
    routes->references = 1;
    routes->view = view_retain(plan->view);
    routes->round_number = (uint32_t)round_number(plan->round_id);
    routes->has_receipts = plan->revision >= REVISION_SPARES;
    memcpy(routes->owners, plan->owners, slot_count * sizeof *plan->owners);
    return routes;
}

struct routes *routes_retain(struct routes *routes) {
    routes->references++;
    return routes;
}

void routes_release(struct routes *routes) {
    if (routes && atomic_fetch_sub(&routes->references, 1) == 1) {
        view_release(routes->view);
        free(routes);
    }
}
