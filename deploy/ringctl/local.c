// Starts and stops ringcached processes on this machine.
#include "deploy/ringctl/local.h"

#include "common/monotonic.h"
#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netdb.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PORT_STEP = 100,
    PORTS_PER_NODE = 4,
    FIXED_ARGUMENTS = 7,
};

static bool can_bind(const char *host, unsigned port, int type) {
    char service[16];
    (void)snprintf(service, sizeof(service), "%u", port);
    struct addrinfo hints = {.ai_socktype = type, .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV};
    struct addrinfo *address = NULL;
    if (port > UINT16_MAX || getaddrinfo(host, service, &hints, &address) != 0) {
        return false;
    }
    int fd = socket(address->ai_family, type | SOCK_CLOEXEC, 0);
    int reuse = type == SOCK_STREAM; // as the server does, to get past TIME_WAIT
    bool bound = fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &reuse, sizeof(reuse)) == 0 &&
                 bind(fd, address->ai_addr, address->ai_addrlen) == 0;
    if (fd >= 0) {
        close(fd);
    }
    freeaddrinfo(address);
    return bound;
}

bool local_ports_free(const char *host, unsigned first, unsigned count) {
    for (unsigned port = first; port < first + count; port++) {
        for (unsigned i = 0; i < PORTS_PER_NODE; i++) {
            if (!can_bind(host, port + i * PORT_STEP, SOCK_STREAM)) {
                return false;
            }
        }
        if (!can_bind(host, port + LOCAL_PEER_PORT_OFFSET, SOCK_DGRAM)) {
            return false;
        }
    }
    return true;
}

uint16_t local_ports_find(const char *host, unsigned first, unsigned count) {
    for (; first <= UINT16_MAX; first += PORTS_PER_NODE * PORT_STEP) {
        if (local_ports_free(host, first, count)) {
            return (uint16_t)first;
        }
    }
    return 0;
}

void local_server_path(struct buf *path) {
    char self[PATH_MAX];
    ssize_t size = readlink("/proc/self/exe", self, sizeof(self));
    const char *slash = size > 0 ? memrchr(self, '/', (size_t)size) : NULL;
    size_t start = path->size;
    if (slash) {
        buf_printf(path, "%.*s/ringcached", (int)(slash - self), self);
        if (!path->failed && access((const char *)path->data + start, X_OK) == 0) {
            return;
        }
    }
    path->size = start;
    buf_printf(path, "ringcached");
}

// In the child. Returns only if it fails, with errno set.
static void become_node(const char *const *argv, int log_fd, pid_t parent) {
    sigset_t none;
    sigemptyset(&none);
    // The parent may have died before the request took effect.
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent || setpgid(0, 0) != 0) {
        return;
    }
    // Outside the terminal's foreground group, a write to it may otherwise stop the node.
    (void)signal(SIGTTOU, SIG_IGN);
    int input = open("/dev/null", O_RDONLY | O_CLOEXEC);
    if (dup2(input, STDIN_FILENO) < 0 || dup2(log_fd, STDOUT_FILENO) < 0 ||
        dup2(log_fd, STDERR_FILENO) < 0 || sigprocmask(SIG_SETMASK, &none, NULL) != 0) {
        return;
    }
    execvp(argv[0], (char *const *)argv);
}

// Returns 0 or an errno. A pipe that exec closes tells whether it worked.
static int spawn(struct local_node *node, const char *const *argv, int log_fd) {
    int errno_pipe[2];
    if (pipe2(errno_pipe, O_CLOEXEC) != 0) {
        return errno;
    }
    pid_t parent = getpid();
    pid_t pid = fork();
    if (pid == 0) {
        become_node(argv, log_fd, parent);
        int cause = errno;
        _exit(write(errno_pipe[1], &cause, sizeof(cause)) < 0 ? 126 : 127);
    }
    int cause = pid < 0 ? errno : 0;
    close(errno_pipe[1]);
    if (pid > 0) {
        node->pid = pid;
        if (TEMP_FAILURE_RETRY(read(errno_pipe[0], &cause, sizeof(cause))) > 0) {
            local_node_reap(node, true);
        }
    }
    close(errno_pipe[0]);
    return cause;
}

bool local_node_start(struct local_node *node, const char *const *arguments, int log_fd,
                      struct buf *error) {
    struct buf path = {0};
    local_server_path(&path);
    const char *usual = path.failed ? "ringcached" : (const char *)path.data;
    const char *program = node->program ? node->program : usual;
    char port[8];
    (void)snprintf(port, sizeof(port), "%u", node->port);
    const char *fixed[FIXED_ARGUMENTS] = {program,    "--name", node->name, "--bind",
                                          node->host, "--port", port};
    size_t count = 0;
    while (arguments[count]) {
        count++;
    }
    const char **argv = must_calloc(FIXED_ARGUMENTS + count + 1, sizeof(*argv));
    memcpy(argv, fixed, sizeof(fixed));
    memcpy(argv + FIXED_ARGUMENTS, arguments, count * sizeof(*argv));

    int cause = spawn(node, argv, log_fd);
    if (cause) {
        buf_printf(error, "cannot run %s: %s%s", program, strerror(cause),
                   cause == ENOENT && !node->program ? "; put it beside ringctl, or on the PATH"
                                                     : "");
    }
    free(argv);
    buf_free(&path);
    return cause == 0;
}

void local_node_signal(const struct local_node *node, int signal) {
    if (node->pid > 0) {
        kill(node->pid, signal);
    }
}

bool local_node_reap(struct local_node *node, bool wait) {
    if (node->pid <= 0 ||
        TEMP_FAILURE_RETRY(waitpid(node->pid, &node->wait_status, wait ? 0 : WNOHANG)) == 0) {
        return false;
    }
    node->pid = 0;
    return true;
}

void local_nodes_stop(struct local_node *nodes, size_t count, int64_t grace_ms) {
    for (size_t i = 0; i < count; i++) {
        local_node_signal(&nodes[i], SIGTERM);
        local_node_signal(&nodes[i], SIGCONT);
    }
    int64_t deadline_ms = monotonic_ms() + grace_ms;
    for (size_t i = 0; i < count; i++) {
        while (nodes[i].pid && !local_node_reap(&nodes[i], false) && monotonic_ms() < deadline_ms) {
            poll(NULL, 0, 10);
        }
        local_node_signal(&nodes[i], SIGKILL);
        local_node_reap(&nodes[i], true);
    }
}
