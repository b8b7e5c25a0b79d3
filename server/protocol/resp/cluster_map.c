// Works out the map of --redis-cluster-port from a view, and notes when it changes.
#include "server/protocol/resp/cluster_map.h"

#include "common/util.h"

#include <stdlib.h>

bool cluster_map_has_others(const struct view *view) {
    for (unsigned i = 0; i < view->count; i++) {
        if (i != view->self && cluster_map_names(&view->members[i])) {
            return true;
        }
    }
    return false;
}

unsigned cluster_map_node(const struct view *view, unsigned slot) {
    const uint16_t *holders = ring_holders(view->ring, slot);
    // The holders come first, because they spread one owner's slots over all the others.
    for (unsigned i = 0; i < ring_holder_count(view->ring); i++) {
        if (cluster_map_names(&view->members[holders[i]])) {
            return holders[i];
        }
    }
    for (unsigned step = 1; step < view->count; step++) {
        unsigned next = (holders[0] + step) % view->count;
        if (cluster_map_names(&view->members[next])) {
            return next;
        }
    }
    return view->self;
}

struct cluster_map *cluster_map_new(void) {
    struct cluster_map *map = must_calloc(1, sizeof *map);
    map->next_drop_ms = INT64_MAX;
    return map;
}

void cluster_map_free(struct cluster_map *map) {
    if (map) {
        view_release(map->view);
        free(map);
    }
}

static int64_t next_drop_ms(const struct view *view, int64_t now_ms) {
    int64_t next_ms = INT64_MAX;
    for (const struct member *each = view->members; each < view->members + view->count; each++) {
        if (cluster_map_is_parting(each, now_ms)) {
            next_ms = MIN_OF(next_ms, each->leaving_ms + CLUSTER_MAP_PARTING_MS);
        }
    }
    return next_ms;
}

// Whether a node of the old map is neither in the new one nor parting.
static bool drops_a_node(const struct view *old, const struct view *new, int64_t now_ms) {
    for (const struct member *each = old->members; each < old->members + old->count; each++) {
        if (!cluster_map_names(each) && !cluster_map_is_parting(each, now_ms)) {
            continue;
        }
        int index = view_find(new, each->id);
        if (index < 0 || (!cluster_map_names(&new->members[index]) &&
                          !cluster_map_is_parting(&new->members[index], now_ms))) {
            return true;
        }
    }
    return false;
}

void cluster_map_follow(struct cluster_map *map, struct view *agreed, int64_t now_ms) {
    if (now_ms >= map->next_drop_ms) {
        map->dropped_ms = now_ms;
        map->next_drop_ms = next_drop_ms(map->view, now_ms);
    }
    map->is_agreed = agreed && ring_holder_count(agreed->ring);
    if (!map->is_agreed || agreed == map->view) {
        return;
    }
    if (!map->view || map->view->ring != agreed->ring) {
        map->changed_ms = now_ms;
        if (map->view && drops_a_node(map->view, agreed, now_ms)) {
            map->dropped_ms = now_ms;
        }
    }
    view_release(map->view);
    map->view = view_retain(agreed);
    map->next_drop_ms = next_drop_ms(agreed, now_ms);
}
