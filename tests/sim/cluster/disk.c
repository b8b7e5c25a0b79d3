// A save is a buffer on its host.
#include "tests/sim/cluster/disk.h"

#include "tests/sim/cluster/process.h"

static struct buf *save_of(const struct process *process) {
    return &process->world->hosts[process->host].save;
}

static struct save_setting setting_of(const struct process *process) {
    return (struct save_setting){"sim", process_clock_ms(process), 0};
}

static bool read_save(void *context, uint64_t offset, void *to, size_t size) {
    memcpy(to, save_of(context)->data + offset, size);
    return true;
}

static bool destroy_save(void *context, bool is_faulty) {
    const struct process *process = context;
    world_trace(process->world, "%s destroys its %ssave", process->self.name,
                is_faulty ? "faulty " : "");
    buf_free(save_of(process));
    return true;
}

void disk_open_save(struct process *process) {
    process->has_save = save_of(process)->size;
    if (process->has_save) {
        struct save_file file = {process, "", save_of(process)->size, read_save, destroy_save};
        struct save_setting setting = setting_of(process);
        node_open_save(process->node, &file, &setting);
    }
}

bool disk_tend_save(struct process *process) {
    struct world *world = process->world;
    if (process->has_save && world->now_ms >= process->disk_busy_ms) {
        process->has_save = node_tend_save(process->node) != SAVE_GONE;
        process->disk_busy_ms =
            world->now_ms + world_between(world, 0, 400) * world_chance(world, 30);
    }
    return process->has_save;
}

static bool write_save(void *context, struct bytes bytes) {
    buf_append_bytes(context, bytes);
    return true;
}

void disk_write_save(struct process *process) {
    struct save_setting setting = setting_of(process);
    if (save_of(process)->size ||
        !node_write_save(process->node, &setting, write_save, save_of(process))) {
        world_violation(process->world, "%s cannot save, or still has its last save",
                        process->self.name);
    }
    world_trace(process->world, "%s saves", process->self.name);
}
