// Starts and stops ringcached processes on this machine. None outlives the thread that started
// it, however that ends, so start them from the main thread.
#pragma once

#include "common/buf.h"

#include <sys/types.h>

enum {
    // By default, a node's other ports lie this far above its first.
    LOCAL_PEER_PORT_OFFSET = 100,
    LOCAL_HTTP_PORT_OFFSET = 300,
    LOCAL_MAX_NODES = LOCAL_PEER_PORT_OFFSET, // with consecutive ports
};

// The caller fills in all but the last two fields, and may start a node again once it has ended.
struct local_node {
    const char *program; // NULL for the one that local_server_path gives
    char name[32];
    char host[48]; // numeric
    uint16_t port;
    pid_t pid;       // 0 while it is not running
    int wait_status; // of its last end, as from waitpid
};

// Whether all the ports of `count` nodes, whose first ports are `first` and up, are free.
bool local_ports_free(const char *host, unsigned first, unsigned count);

// The first block of free ports at or above `first`, or 0.
uint16_t local_ports_find(const char *host, unsigned first, unsigned count);

// Appends the path of the ringcached beside this program; if there is none, just its name.
void local_server_path(struct buf *path);

// Runs ringcached with --name, --bind, --port and then `arguments`, which ends with NULL. Its
// output goes to `log_fd`. It has a process group of its own, so that Ctrl-C does not reach it.
// On failure, appends why to `error`.
bool local_node_start(struct local_node *node, const char *const *arguments, int log_fd,
                      struct buf *error);

// Does nothing to a node that is not running.
void local_node_signal(const struct local_node *node, int signal);

// Returns true once for each end of the node's process. It waits only if `wait` is set.
bool local_node_reap(struct local_node *node, bool wait);

// Sends SIGTERM to the nodes, and SIGKILL to those left after `grace_ms`. Returns when all ended.
void local_nodes_stop(struct local_node *nodes, size_t count, int64_t grace_ms);
