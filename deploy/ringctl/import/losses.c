// Finds what the cluster lost during an import.
#include "deploy/ringctl/import/losses.h"

#include "deploy/ringctl/print.h"

#include <inttypes.h>

// The row for the same process, or NULL.
static const struct survey_row *find_row(const struct survey *survey,
                                         const member_message *member) {
    for (size_t i = 0; i < survey->ring->n_members; i++) {
        if (survey->rows[i].member->id == member->id) {
            return &survey->rows[i];
        }
    }
    return NULL;
}

static uint64_t growth(const struct survey_row *old, const struct survey_row *row,
                       const char *name) {
    return stat_number(row->stats, name) - (old ? stat_number(old->stats, name) : 0);
}

static void compare(const struct survey *before, const struct survey *after,
                    struct losses *losses) {
    bool copies_shed = false;
    for (size_t i = 0; i < after->ring->n_members; i++) {
        const struct survey_row *row = &after->rows[i];
        const struct survey_row *old = find_row(before, row->member);
        if (row->stats && (!old || old->stats)) {
            losses->evicted += growth(old, row, "evictions");
            copies_shed |= growth(old, row, "shed_copies") > 0;
        } else {
            losses->unasked_nodes += member_ring_node(row->member).weight > 0;
        }
    }
    for (size_t i = 0; i < before->ring->n_members; i++) {
        const member_message *member = before->rows[i].member;
        const struct survey_row *row = find_row(after, member);
        losses->failed_nodes +=
            member_ring_node(member).weight && (!row || row->member->state == MEMBER_STATE(DEAD));
    }
    losses->failures_cost_keys =
        losses->failed_nodes &&
        (copies_shed || losses->failed_nodes >= before->ring->holders_per_slot);
}

struct losses losses_since(const struct survey *before, struct ringcache *client) {
    struct losses losses = {0};
    struct survey after;
    if (survey_take(&after, client) == RINGCACHE_OK) {
        compare(before, &after, &losses);
    } else {
        losses.unasked_nodes = before->members;
    }
    survey_free(&after);
    return losses;
}

bool losses_any(const struct losses *losses) {
    return losses->evicted || losses->failures_cost_keys;
}

void losses_print(const struct losses *losses) {
    if (losses->evicted) {
        print_line("ringcache evicted %" PRIu64 " keys meanwhile, so not everything fits: add "
                   "memory or nodes",
                   losses->evicted);
    }
    if (losses->failed_nodes) {
        print_line("%zu of the nodes failed or restarted meanwhile; %s", losses->failed_nodes,
                   losses->failures_cost_keys ? "keys may have been lost, so run the import again"
                                              : "the others have copies of the keys");
    }
    if (losses->unasked_nodes) {
        print_line("%zu of the nodes did not say whether they evicted keys; see ringctl status",
                   losses->unasked_nodes);
    }
}

void losses_add_json(const struct losses *losses, cJSON *object) {
    json_add_count(object, "evicted", losses->evicted);
    json_add_count(object, "failed_nodes", losses->failed_nodes);
    json_add_count(object, "unasked_nodes", losses->unasked_nodes);
}
