// Writes a save to --state-dir, and says how that went.
#include "server/runtime/saving.h"

#include "common/log.h"
#include "common/monotonic.h"

#include <errno.h>
#include <stdio.h>

struct saving {
    struct state_dir *dir;
    bool (*should_stop)(void *context);
    void *context;
    uint64_t bytes;
    bool was_stopped;
};

static bool write_more(void *context, struct bytes bytes) {
    struct saving *saving = context;
    saving->was_stopped = saving->should_stop(saving->context);
    saving->bytes += bytes.size;
    return !saving->was_stopped && state_dir_write(saving->dir, bytes);
}

void saving_fail(struct farewell *farewell, const char *reason) {
    (void)snprintf(farewell->failure, sizeof farewell->failure, "%s", reason);
    log_warn("this node has not saved its keys: %s", reason);
}

void saving_run(struct state_dir *dir, struct node *node, const struct save_setting *setting,
                bool (*should_stop)(void *context), void *context, struct farewell *farewell) {
    int64_t began_ms = monotonic_ms();
    struct node_stats stats;
    node_read_stats(node, &stats);
    log_info("the whole cluster has stopped: saving the keys");
    struct saving saving = {dir, should_stop, .context = context};
    bool is_whole = state_dir_begin(dir) && node_write_save(node, setting, write_more, &saving);
    if (state_dir_end(dir, is_whole)) {
        farewell->has_saved = true;
        farewell->saved_keys = stats.owned_keys;
        log_info("saved %llu keys and %llu copies, in %llu bytes and %lld ms",
                 (unsigned long long)stats.owned_keys, (unsigned long long)stats.copy_keys,
                 (unsigned long long)saving.bytes, (long long)(monotonic_ms() - began_ms));
    } else if (saving.was_stopped) {
        saving_fail(farewell, "the node was told to stop at once");
    } else {
        char reason[sizeof farewell->failure];
        (void)snprintf(reason, sizeof reason, "cannot write to --state-dir: %s",
                       strerror(errno ? errno : ENOMEM));
        saving_fail(farewell, reason);
        farewell->is_error = true;
    }
}
