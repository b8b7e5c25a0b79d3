// Carries a save from its file into the store.
#include "server/cluster/save/restore.h"

#include "common/log.h"

#include <assert.h>
#include <inttypes.h>

enum {
    QUEUE_BYTES = 8 * 1024 * 1024,
    TURN_BYTES = 512 * 1024,
    CLOCK_SLACK_MS = 1000,
};

void restore_init(struct restore *restore, struct slots *slots) {
    restore->config = slots->config;
    restore->loader.slots = slots;
}

void restore_free(struct restore *restore) {
    for (size_t i = 0; i < RESTORE_QUEUE_BLOCKS; i++) {
        buf_free(&restore->queue[i]);
    }
    loader_free(&restore->loader);
    save_free_header(restore->header);
}

static void log_cold_start(const struct restore *restore, const char *reason) {
    log_warn("starting cold, without the save %s: %s", restore->file.name, reason);
}

static bool suits(const save_header *header, const struct save_setting *setting,
                  struct buf *error) {
    if (strcmp(header->cluster, setting->cluster) != 0) {
        buf_printf(error, "it is from --cluster %.64s", header->cluster);
    } else if (header->saved_ms > setting->unix_ms + CLOCK_SLACK_MS) {
        buf_printf(error,
                   "the clock is %" PRId64 " s before the time of the save, so it cannot tell "
                   "which keys have expired",
                   (header->saved_ms - setting->unix_ms) / 1000);
    }
    return !error->size;
}

static void free_slots(save_header *header) {
    while (header->n_slots) {
        ringcache__save__slot__free_unpacked(header->slots[--header->n_slots], NULL);
    }
}

void restore_open(struct restore *restore, const struct save_file *file,
                  const struct save_setting *setting) {
    struct buf error = {0};
    restore->file = *file;
    restore->has_file = true;
    restore->header = save_read_header(file, restore->config->slot_count, &error);
    if (restore->header && suits(restore->header, setting, &error)) {
        log_info("loading the save %s, which is %" PRId64 " s old", file->name,
                 (setting->unix_ms - restore->header->saved_ms) / 1000);
        loader_take_slots(&restore->loader, restore->header);
        free_slots(restore->header);
        restore->stage = RESTORE_LOADING;
    } else {
        log_cold_start(restore, error.size ? (const char *)error.data : "memory has run out");
        restore->is_faulty = true;
    }
    buf_free(&error);
}

static bool may_read(const struct restore *restore) {
    return restore->stage == RESTORE_LOADING && !restore->is_faulty &&
           restore->read_count < restore->header->n_blocks &&
           restore->read_count - restore->loaded_count < RESTORE_QUEUE_BLOCKS &&
           restore->queued_bytes < QUEUE_BYTES;
}

static void wake_loader(const struct restore *restore) {
    restore->config->wake(restore->config->context, 0);
}

enum save_progress restore_tend(struct restore *restore) {
    for (size_t i = 0; i < RESTORE_QUEUE_BLOCKS && may_read(restore); i++) {
        struct buf *block = &restore->queue[restore->read_count % RESTORE_QUEUE_BLOCKS];
        if (save_read_block(&restore->file, restore->header->blocks[restore->read_count], block)) {
            restore->queued_bytes += block->size;
            restore->read_count++;
        } else {
            restore->is_faulty = true;
        }
        wake_loader(restore);
    }
    enum restore_stage stage = restore->stage;
    if (stage == RESTORE_LOADING || stage == RESTORE_WAITING) {
        return stage == RESTORE_LOADING ? SAVE_LOADING : SAVE_WAITING;
    }
    if (restore->has_file) {
        if (!restore->file.destroy(restore->file.context, restore->is_faulty)) {
            return SAVE_STUCK;
        }
        restore->has_file = false;
        wake_loader(restore);
    }
    return SAVE_GONE;
}

// Returns its size.
static size_t release_block(struct restore *restore) {
    struct buf *block = &restore->queue[restore->loaded_count % RESTORE_QUEUE_BLOCKS];
    size_t size = block->size;
    buf_free(block);
    restore->queued_bytes -= size;
    restore->loaded_count++;
    return size;
}

static void end_loading(struct restore *restore, int64_t now_ms) {
    const struct loader *loader = &restore->loader;
    log_info("loaded %" PRIu64 " keys and %" PRIu64 " copies in %" PRId64 " ms; %" PRIu64
             " keys had expired",
             loader->keys.loaded, loader->copies.loaded, now_ms - restore->started_ms,
             loader->keys.expired);
    if (loader->keys.left_out || loader->copies.left_out) {
        log_warn("left out %" PRIu64 " keys and %" PRIu64
                 " copies, the coldest, which do not fit --memory%s",
                 loader->keys.left_out, loader->copies.left_out,
                 loader->slots->config->eviction == STORE_EVICT_ALL
                     ? ""
                     : " or its share for keys that --eviction protects");
    }
    restore->stage = RESTORE_WAITING;
}

void restore_load(struct restore *restore, struct turn *turn) {
    assert(restore->stage == RESTORE_LOADING);
    restore->started_ms = restore->started_ms ? restore->started_ms : turn->now_ms;
    for (size_t bytes = 0; restore->loaded_count < restore->read_count && !restore->is_faulty;) {
        if (bytes >= TURN_BYTES) {
            turn_due(turn, turn->now_ms);
            return;
        }
        const struct buf *block = &restore->queue[restore->loaded_count % RESTORE_QUEUE_BLOCKS];
        if (!loader_take_block(&restore->loader, buf_bytes(block), turn->now_ms)) {
            restore->is_faulty = true;
        }
        bytes += release_block(restore);
    }
    if (restore->is_faulty) {
        restore_give_up(restore, "it is damaged");
    } else if (restore->loaded_count == restore->header->n_blocks) {
        end_loading(restore, turn->now_ms);
    }
}

void restore_give_up(struct restore *restore, const char *reason) {
    assert(restore->stage != RESTORE_NONE);
    log_cold_start(restore, reason);
    restore->stage = RESTORE_NONE;
    loader_discard(&restore->loader);
    while (restore->loaded_count < restore->read_count) {
        release_block(restore);
    }
}

void restore_succeed(struct restore *restore) {
    assert(restore->stage == RESTORE_RESUMING && !restore->has_file);
    const struct loader *loader = &restore->loader;
    if (loader->keys.loaded || loader->copies.loaded) {
        log_info("starting warm: the save is the cluster's last state");
    } else {
        log_info(
            "starting empty: the save is the cluster's last state, but gave this node no keys");
    }
    if (loader->has_collections) {
        loader->slots->has_collections = true;
    }
    tally_add(&restore->restored_keys, loader->keys.loaded);
    restore->stage = RESTORE_NONE;
}
