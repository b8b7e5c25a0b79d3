// A node's side of stopping with its keys, and of starting with them.
#include "common/util.h"
#include "server/cluster/node_private.h"
#include "server/cluster/round/last_round.h"
#include "server/cluster/save/writer.h"

void node_open_save(struct node *node, const struct save_file *file,
                    const struct save_setting *setting) {
    restore_open(&node->restore, file, setting);
}

enum save_progress node_tend_save(struct node *node) {
    return restore_tend(&node->restore);
}

enum departure node_close(struct node *node) {
    if (!atomic_exchange(&node->round_status.has_no_clients, true)) {
        node->config.wake(node->config.context, 0);
    }
    return node->round_status.departure;
}

const char *node_save_obstacle(struct node *node) {
    struct view *view = node_view(node);
    const char *obstacle = view ? last_round_obstacle(view, node->permit.quorum) : NULL;
    view_release(view);
    return obstacle;
}

bool node_write_save(struct node *node, const struct save_setting *setting, save_write *write,
                     void *context) {
    bool had_peers = false;
    const struct plan *plan = reconfigurer_last_plan(node->reconfigurer, &had_peers);
    struct view *view = plan->view;
    save_header header = RINGCACHE__SAVE__HEADER__INIT;
    // The checksum comes from the members' ids, which are random, and new at every start.
    header.token = (view->checksum + 2 * plan->round_id) | 1;
    header.round_id = plan->round_id;
    header.cluster_epoch = plan->cluster_epoch;
    header.quorum = plan->quorum;
    header.self = view->self;
    header.had_peers = had_peers;
    header.members = must_calloc(view->count, sizeof(char *));
    for (; header.n_members < view->count; header.n_members++) {
        header.members[header.n_members] = view->members[header.n_members].name;
    }
    apply_queues_settle_all(&node->workers[0]->replicator);
    bool is_written = save_write_all(&node->slots, header, setting, write, context);
    free(header.members);
    return is_written;
}
