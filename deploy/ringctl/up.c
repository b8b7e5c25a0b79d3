// ringctl up: a local cluster in the foreground.
#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/connect.h"
#include "deploy/ringctl/local.h"
#include "deploy/ringctl/print.h"
#include "deploy/ringctl/survey.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    FIRST_PORT = 7400,
    SEEDS = 3,
    START_TIMEOUT_MS = 60 * 1000,
    LOOK_EVERY_NS = 50 * 1000 * 1000,
    STOP_GRACE_MS = 2000,
};

static const char host[] = "127.0.0.1";

struct cluster {
    const struct invocation *call;
    struct local_node nodes[LOCAL_MAX_NODES];
    size_t count;
    char seeds[SEEDS * sizeof("127.0.0.1:65535,")];
    const char **arguments; // of every node; ends with NULL
    size_t shown_arguments; // how many of them a node started by hand needs too
    sigset_t signals;       // blocked, and taken with sigtimedwait
};

static void list_arguments(struct cluster *cluster) {
    const struct invocation *call = cluster->call;
    size_t size = 0;
    for (size_t i = 0; i < MIN_OF(cluster->count, (size_t)SEEDS); i++) {
        size += (size_t)snprintf(cluster->seeds + size, sizeof(cluster->seeds) - size, "%s%s:%u",
                                 i ? "," : "", host,
                                 (uint16_t)(cluster->nodes[i].port + LOCAL_PEER_PORT_OFFSET));
    }
    const char **next = cluster->arguments = must_calloc(call->operand_count + 7, sizeof(char *));
    *next++ = "--join";
    *next++ = cluster->seeds;
    if (flag_text(call, "password-file")) {
        *next++ = "--password-file";
        *next++ = flag_text(call, "password-file");
    }
    bool quiet = !getenv("RINGCACHE_LOG_LEVEL");
    for (size_t i = 0; i < call->operand_count; i++) {
        *next++ = call->operands[i];
        quiet &= strncmp(call->operands[i], "--log-level", strlen("--log-level")) != 0;
    }
    cluster->shown_arguments = (size_t)(next - cluster->arguments);
    if (quiet) {
        *next++ = "--log-level";
        *next = "error";
    }
}

static enum exit_code lay_out(struct cluster *cluster) {
    const struct invocation *call = cluster->call;
    uint64_t count = 3;
    uint64_t port = 0;
    if (!flag_number(call, "nodes", 1, LOCAL_MAX_NODES - 1, &count) ||
        !flag_number(call, "port", 1, UINT16_MAX - LOCAL_HTTP_PORT_OFFSET - count, &port)) {
        return EXIT_USAGE;
    }
    if (port && !local_ports_free(host, (unsigned)port, (unsigned)count)) {
        return print_failure(call, EXIT_FAILED,
                             "a port from %u to %u, or 100, 200 or 300 above, is taken; choose "
                             "another --port, or leave it out",
                             (unsigned)port, (unsigned)(port + count - 1));
    }
    // With room for the node that the user is shown how to add.
    port = port ? port : local_ports_find(host, FIRST_PORT, (unsigned)count + 1);
    if (!port) {
        return print_failure(call, EXIT_FAILED, "found no free ports on %s", host);
    }
    cluster->count = count;
    for (size_t i = 0; i < count; i++) {
        struct local_node *node = &cluster->nodes[i];
        (void)snprintf(node->name, sizeof(node->name), "node%zu", i + 1);
        memcpy(node->host, host, sizeof(host));
        node->port = (uint16_t)(port + i);
    }
    list_arguments(cluster);
    return EXIT_DONE;
}

static void append_shell_word(struct buf *line, const char *word) {
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                "0123456789_-+=.,:/@%";
    bool quoted = !*word || word[strspn(word, plain)];
    buf_printf(line, "%s%s", line->size ? " " : "", quoted ? "'" : "");
    for (; *word; word++) {
        buf_printf(line, *word == '\'' ? "'\\%c'" : "%c", *word);
    }
    buf_printf(line, "%s", quoted ? "'" : "");
}

// The shell command that starts node number `index` by hand. The caller frees it.
static char *start_command(const struct cluster *cluster, size_t index) {
    struct buf path = {0};
    struct buf line = {0};
    local_server_path(&path);
    append_shell_word(&line, path.failed ? "ringcached" : (const char *)path.data);
    buf_printf(&line, " --name node%zu --port %zu", index + 1, cluster->nodes[0].port + index);
    for (size_t i = 0; i < cluster->shown_arguments; i++) {
        append_shell_word(&line, cluster->arguments[i]);
    }
    buf_free(&path);
    return line.data ? (char *)line.data : must_calloc(1, 1);
}

// A node's addresses; one that is turned off is "-".
struct addresses {
    char client[MEMBER_ADDRESS_BYTES], memcached[MEMBER_ADDRESS_BYTES];
    char dashboard[MEMBER_ADDRESS_BYTES];
};

static struct addresses addresses_of(const struct local_node *node, const ring_message *ring) {
    struct addresses found = {.memcached = "-", .dashboard = "-"};
    member_address(found.client, host, node->port);
    for (size_t i = 0; i < ring->n_members; i++) {
        const member_message *member = ring->members[i];
        if (member->port == node->port && member->memcached_port) {
            member_address(found.memcached, host, member->memcached_port);
        }
        if (member->port == node->port && member->http_port) {
            (void)snprintf(found.dashboard, sizeof(found.dashboard), "%s://%s:%u/",
                           ring->http_tls ? "https" : "http", host, member->http_port);
        }
    }
    return found;
}

static void print_ready_json(const struct cluster *cluster, const ring_message *ring,
                             const char *add) {
    cJSON *object = cJSON_CreateObject();
    cJSON_AddStringToObject(object, "event", "ready");
    cJSON *nodes = cJSON_AddArrayToObject(object, "nodes");
    for (size_t i = 0; i < cluster->count; i++) {
        struct addresses addresses = addresses_of(&cluster->nodes[i], ring);
        cJSON *node = json_append_object(nodes);
        cJSON_AddStringToObject(node, "name", cluster->nodes[i].name);
        cJSON_AddStringToObject(node, "address", addresses.client);
        json_add_count(node, "pid", (uint64_t)cluster->nodes[i].pid);
        cJSON_AddStringToObject(node, "memcached", addresses.memcached);
        cJSON_AddStringToObject(node, "dashboard", addresses.dashboard);
    }
    cJSON_AddStringToObject(object, "dashboard", addresses_of(cluster->nodes, ring).dashboard);
    json_add_shown(object, "add", add);
    json_print(object);
}

static void print_ready_text(const struct cluster *cluster, const ring_message *ring,
                             const char *add) {
    struct table table = {.alignment = "llll"};
    table_add_all(&table, "NAME|ADDRESS|MEMCACHED|PID");
    for (size_t i = 0; i < cluster->count; i++) {
        struct addresses addresses = addresses_of(&cluster->nodes[i], ring);
        table_add(&table, "%s", cluster->nodes[i].name);
        table_add(&table, "%s", addresses.client);
        table_add(&table, "%s", addresses.memcached);
        table_add(&table, "%d", (int)cluster->nodes[i].pid);
    }
    table_print(&table);
    printf("\nDashboard:   %s\n", addresses_of(cluster->nodes, ring).dashboard);
    print_line("Add a node:  %s", add);
    printf("Ctrl-C stops the cluster.\nready\n");
    (void)fflush(stdout);
}

static void print_end(const struct cluster *cluster, size_t index) {
    const struct local_node *node = &cluster->nodes[index];
    bool killed = WIFSIGNALED(node->wait_status);
    int number = killed ? WTERMSIG(node->wait_status) : WEXITSTATUS(node->wait_status);
    char *restart = start_command(cluster, index);
    if (cluster->call->json) {
        cJSON *object = cJSON_CreateObject();
        cJSON_AddStringToObject(object, "event", "ended");
        cJSON_AddStringToObject(object, "name", node->name);
        json_add_count(object, killed ? "signal" : "exit_code", (uint64_t)number);
        json_add_shown(object, "restart", restart);
        json_print(object);
    } else {
        print_line("%s %s %d. To start it again:  %s", node->name,
                   killed ? "was killed by signal" : "exited with code", number, restart);
        (void)fflush(stdout);
    }
    free(restart);
}

// Waits for a signal, for ever if `timeout` is NULL. Returns whether it asks to stop.
static bool told_to_stop(const struct cluster *cluster, const struct timespec *timeout) {
    int number = sigtimedwait(&cluster->signals, NULL, timeout);
    return number > 0 && number != SIGCHLD;
}

// Announces the cluster if it has all its nodes and is settled.
static bool announce(const struct cluster *cluster, struct ringcache *client,
                     enum ringcache_status *status) {
    struct survey survey;
    *status = survey_take(&survey, client);
    bool ready = survey.settled && survey.ring->n_members >= cluster->count;
    if (ready) {
        char *add = start_command(cluster, cluster->count);
        (cluster->call->json ? print_ready_json : print_ready_text)(cluster, survey.ring, add);
        free(add);
    }
    survey_free(&survey);
    return ready;
}

// Returns true once the cluster is ready. Otherwise *code says how the command ends.
static bool await_ready(struct cluster *cluster, struct ringcache *client, enum exit_code *code) {
    const struct invocation *call = cluster->call;
    int64_t deadline_ms = monotonic_ms() + START_TIMEOUT_MS;
    while (!told_to_stop(cluster, &(struct timespec){.tv_nsec = LOOK_EVERY_NS})) {
        for (struct local_node *node = cluster->nodes; node->port; node++) {
            if (local_node_reap(node, false)) {
                bool usage = WIFEXITED(node->wait_status) && WEXITSTATUS(node->wait_status) == 2;
                *code = print_failure(call, usage ? EXIT_USAGE : EXIT_FAILED, "%s did not start",
                                      node->name);
                return false;
            }
        }
        enum ringcache_status status = RINGCACHE_OK;
        if (announce(cluster, client, &status)) {
            return true;
        }
        if (status == RINGCACHE_AUTH_REQUIRED || status == RINGCACHE_AUTH_FAILED) {
            *code = print_client_error(call, client, status);
            return false;
        }
        if (monotonic_ms() > deadline_ms) {
            *code = print_failure(call, EXIT_FAILED, "the cluster did not settle in a minute%s%s",
                                  status ? ": " : "", status ? ringcache_error(client) : "");
            return false;
        }
    }
    return false;
}

static enum exit_code supervise(struct cluster *cluster) {
    for (size_t running = cluster->count; running;) {
        if (told_to_stop(cluster, NULL)) {
            return EXIT_DONE;
        }
        for (size_t i = 0; i < cluster->count; i++) {
            if (local_node_reap(&cluster->nodes[i], false)) {
                print_end(cluster, i);
                running--;
            }
        }
    }
    return print_failure(cluster->call, EXIT_FAILED, "every node has ended");
}

static enum exit_code start_nodes(struct cluster *cluster) {
    const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGCHLD};
    sigemptyset(&cluster->signals);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        struct sigaction action;
        // Under nohup a hang-up stays ignored.
        sigaction(numbers[i], NULL, &action);
        if (numbers[i] != SIGHUP || action.sa_handler != SIG_IGN) {
            sigaddset(&cluster->signals, numbers[i]);
        }
    }
    (void)signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &cluster->signals, NULL);

    struct buf error = {0};
    enum exit_code code = EXIT_DONE;
    for (size_t i = 0; i < cluster->count && code == EXIT_DONE; i++) {
        if (!local_node_start(&cluster->nodes[i], cluster->arguments, STDERR_FILENO, &error)) {
            code = print_failure(cluster->call, EXIT_FAILED, "%s",
                                 error.failed ? "out of memory" : (const char *)error.data);
        }
    }
    buf_free(&error);
    return code;
}

static enum exit_code up(const struct invocation *call) {
    struct cluster cluster = {.call = call};
    enum exit_code code = lay_out(&cluster);
    if (code != EXIT_DONE) {
        return code;
    }
    char address[MEMBER_ADDRESS_BYTES];
    struct ringcache *client =
        connect_client(call, member_address(address, host, cluster.nodes->port));
    code = client ? start_nodes(&cluster) : EXIT_USAGE;
    bool ready = code == EXIT_DONE && await_ready(&cluster, client, &code);
    ringcache_free(client);
    if (ready) {
        code = supervise(&cluster);
    }
    local_nodes_stop(cluster.nodes, cluster.count, STOP_GRACE_MS);
    free(cluster.arguments);
    return code;
}

static const struct flag up_flags[] = {
    {"nodes", 'n', "N", "how many nodes (default 3)"},
    {"port", 'p', "PORT", "the first node's port (default 7400, or the next that is free)"},
    {0},
};

const struct command command_up = {
    .name = "up",
    .operands = "[-- RINGCACHED_FLAGS]",
    .summary = "Run a local cluster in the foreground, until Ctrl-C.",
    .max_operands = SIZE_MAX,
    .flags = up_flags,
    .run = up,
};
