// Starts a chaos run's nodes, and asks them about the ring.
#include "deploy/ringctl/chaos/cluster.h"

#include "common/util.h"
#include "deploy/ringctl/ask.h"
#include "deploy/ringctl/chaos/http.h"

#include <cjson/cJSON.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    FIRST_PORT = 17400,
    SEEDS = 3,
    CLIENT_TIMEOUT_MS = 8000, // longer than a node's own, so that its errors are seen
    UNTIMED_REQUEST_MS = 30000,
    OWN_ARGUMENTS_MAX = 16,
};

// Options meant for the user's own nodes must not reach these.
static void clear_environment(void) {
    for (size_t i = 0; environ[i];) {
        char name[256];
        (void)snprintf(name, sizeof name, "%.*s", (int)strcspn(environ[i], "="), environ[i]);
        if (strncmp(name, "RINGCACHE_", 10) != 0 || !getenv(name) || unsetenv(name) != 0) {
            i++;
        }
    }
}

bool cluster_init(struct cluster *cluster, const struct settings *settings, struct buf *error) {
    *cluster = (struct cluster){.settings = settings};
    clear_environment();
    // Addresses made from the process id let several runs share a machine.
    unsigned pid = (unsigned)getpid();
    (void)snprintf(cluster->name, sizeof cluster->name, "chaos-%u", pid);
    for (unsigned i = 0; i < CHECKER_MAX_NODES; i++) {
        struct local_node *node = &cluster->nodes[i];
        (void)snprintf(node->name, sizeof node->name, "n%u", i + 1);
        (void)snprintf(node->host, sizeof node->host, "127.%u.%u.%u", 128 + pid / 256 % 127,
                       pid % 256, i + 1);
        node->port = i ? cluster->nodes[0].port : local_ports_find(node->host, FIRST_PORT, 1);
        node->program = settings->program;
    }
    if (!cluster->nodes[0].port) {
        buf_printf(error, "no port is free on %s", cluster->nodes[0].host);
        return false;
    }
    if (settings->log_folder && mkdir(settings->log_folder, 0777) != 0 && errno != EEXIST) {
        buf_printf(error, "cannot make %s: %s", settings->log_folder, strerror(errno));
        return false;
    }
    return true;
}

void cluster_free(struct cluster *cluster) {
    local_nodes_stop(cluster->nodes, CHECKER_MAX_NODES, 0);
    FOR_EACH_NODE(node, cluster->used) {
        ringcache_free(cluster->clients[node]);
        close(cluster->logs[node]);
    }
}

node_set cluster_running(const struct cluster *cluster) {
    node_set running = 0;
    FOR_EACH_NODE(node, cluster->used) {
        running |= cluster->nodes[node].pid ? NODE_BIT(node) : 0;
    }
    return running;
}

static int create_log(const char *folder, const struct local_node *node) {
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s/%s.log", folder, node->name);
    return open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
}

static bool first_use(struct cluster *cluster, unsigned node, struct buf *error) {
    const char *folder = cluster->settings->log_folder;
    // A log in memory leaves nothing behind, however this process ends.
    cluster->logs[node] =
        folder ? create_log(folder, &cluster->nodes[node]) : memfd_create("log", MFD_CLOEXEC);
    if (cluster->logs[node] < 0) {
        buf_printf(error, "cannot make a log for %s: %s", cluster->nodes[node].name,
                   strerror(errno));
        return false;
    }
    cluster->clients[node] = cluster_client(cluster, node);
    cluster->used |= NODE_BIT(node);
    return true;
}

// Appends the arguments, each ending with a line feed.
static void list_arguments(const struct cluster *cluster, unsigned node, struct buf *lines) {
    const struct settings *settings = cluster->settings;
    buf_printf(lines, "--cluster=%s\n--copies=%" PRIu64 "\n", cluster->name, settings->copies);
    buf_printf(lines, "--quorum=%" PRIu64 "\n--threads=%" PRIu64 "\n", settings->quorum,
               settings->threads);
    if (settings->untimed) {
        buf_printf(lines, "--request-timeout=%dms\n", UNTIMED_REQUEST_MS);
    }
    if (settings->full) {
        buf_printf(lines, "--memory=%dmb\n", FULL_MEMORY_BYTES >> 20);
    }
    if (settings->eviction != EVICTION_ALL) {
        buf_printf(lines, "--eviction=%s\n", EVICTION_NAMES[settings->eviction]);
    }
    if (settings->secure) {
        const struct credentials *made = &settings->credentials;
        buf_printf(lines, "--password-file=%s\n--cluster-key-file=%s\n", made->password_file,
                   made->cluster_key_file);
        buf_printf(lines, "--tls-cert=%s\n--tls-key=%s\n", made->pem_file, made->pem_file);
    }
    if (node > 0) {
        node_set running = cluster_running(cluster);
        node_set seeds = (NODE_BIT(MIN_OF(SEEDS, settings->nodes)) - 1) | (running & -running);
        const char *before = "--join=";
        FOR_EACH_NODE(seed, seeds) {
            buf_printf(lines, "%s%s:%u", before, cluster->nodes[seed].host,
                       cluster->nodes[seed].port + LOCAL_PEER_PORT_OFFSET);
            before = ",";
        }
        buf_printf(lines, "\n");
    }
}

bool cluster_start(struct cluster *cluster, unsigned node, struct buf *error) {
    if (!(cluster->used & NODE_BIT(node)) && !first_use(cluster, node, error)) {
        return false;
    }
    const struct settings *settings = cluster->settings;
    const char **arguments =
        must_calloc(OWN_ARGUMENTS_MAX + settings->node_option_count + 1, sizeof *arguments);
    size_t count = 0;
    struct buf lines = {0};
    list_arguments(cluster, node, &lines);
    for (char *rest = lines.failed ? NULL : (char *)lines.data; rest && *rest;) {
        arguments[count++] = strsep(&rest, "\n");
    }
    for (size_t i = 0; i < settings->node_option_count; i++) {
        arguments[count++] = settings->node_options[i];
    }
    bool started = !lines.failed &&
                   local_node_start(&cluster->nodes[node], arguments, cluster->logs[node], error);
    buf_free(&lines);
    free(arguments);
    return started;
}

struct ringcache *cluster_client(const struct cluster *cluster, unsigned node) {
    char address[64];
    (void)snprintf(address, sizeof address, "%s:%u", cluster->nodes[node].host,
                   cluster->nodes[node].port);
    struct ringcache *client = ringcache_new(address);
    if (!client) {
        abort(); // as must_calloc does
    }
    ringcache_set_number(client, RINGCACHE_SINGLE_NODE, 1);
    int timeout_ms = CLIENT_TIMEOUT_MS + (cluster->settings->untimed ? UNTIMED_REQUEST_MS : 0);
    ringcache_set_number(client, RINGCACHE_TIMEOUT_MS, timeout_ms);
    ringcache_set_number(client, RINGCACHE_CONNECT_TIMEOUT_MS, timeout_ms);
    if (cluster->settings->secure) {
        ringcache_set_text(client, RINGCACHE_PASSWORD, cluster->settings->credentials.password);
        ringcache_set_text(client, RINGCACHE_TLS_CA_FILE, cluster->settings->credentials.pem_file);
        ringcache_set_text(client, RINGCACHE_TLS_SERVER_NAME, CREDENTIALS_SERVER_NAME);
    }
    return client;
}

bool cluster_figures(struct cluster *cluster, unsigned node, struct node_figures *figures) {
    response_message *stats = ask(cluster->clients[node], NULL, ASK_STATS, NULL);
    if (!stats) {
        return false;
    }
    *figures = (struct node_figures){.members = stat_number(stats, "ring_members"),
                                     .settled = stat_number(stats, "ring_settled"),
                                     .owned_slots = stat_number(stats, "ring_owned_slots"),
                                     .evictions = stat_number(stats, "evictions"),
                                     .shed_copies = stat_number(stats, "shed_copies"),
                                     .slots_short = stat_number(stats, "ring_slots_short"),
                                     .keys_received = stat_number(stats, "ring_keys_received"),
                                     .slots_promoted = stat_number(stats, "ring_slots_promoted")};
    (void)snprintf(figures->checksum, sizeof figures->checksum, "%s",
                   stat_text(stats, "ring_checksum"));
    ask_free(stats);
    return true;
}

// Returns false for a name that is not one of the run's.
static bool find_node(const char *name, unsigned *node) {
    *node = name && name[0] == 'n' ? (unsigned)strtoul(name + 1, NULL, 10) - 1 : UINT_MAX;
    return *node < CHECKER_MAX_NODES;
}

static bool read_owners(const ring_message *ring, struct slot_owners *owners) {
    if (!ring || !ring->holders_per_slot ||
        ring->n_holders != (size_t)RING_SLOTS * ring->holders_per_slot) {
        return false;
    }
    for (size_t slot = 0; slot < RING_SLOTS; slot++) {
        uint32_t holder = ring->holders[slot * ring->holders_per_slot];
        unsigned owner = 0;
        if (holder >= ring->n_members || !find_node(ring->members[holder]->name, &owner)) {
            return false;
        }
        owners->of[slot] = (uint8_t)owner;
    }
    return true;
}

bool cluster_owners(struct cluster *cluster, unsigned node, struct slot_owners *owners) {
    response_message *response = ask(cluster->clients[node], NULL, ASK_RING, NULL);
    bool known = response && read_owners(response->ring, owners);
    ask_free(response);
    return known;
}

static bool get_page(const struct cluster *cluster, unsigned node, const char *path,
                     struct buf *body) {
    const struct settings *settings = cluster->settings;
    const struct local_node *local = &cluster->nodes[node];
    return http_get(local->host, local->port + LOCAL_HTTP_PORT_OFFSET, path,
                    settings->secure ? settings->credentials.password : NULL, body) == 200;
}

bool cluster_states(const struct cluster *cluster, unsigned node, struct member_states *states) {
    struct buf body = {0};
    cJSON *status = get_page(cluster, node, "/api/status", &body)
                        ? cJSON_ParseWithLength((const char *)body.data, body.size)
                        : NULL;
    *states = (struct member_states){0};
    const cJSON *members = cJSON_GetObjectItem(status, "members");
    const cJSON *member;
    cJSON_ArrayForEach(member, members) {
        const char *state = cJSON_GetStringValue(cJSON_GetObjectItem(member, "state"));
        unsigned index = 0;
        if (!state ||
            !find_node(cJSON_GetStringValue(cJSON_GetObjectItem(member, "name")), &index)) {
            continue;
        }
        if (strcmp(state, "set_aside") == 0) {
            states->aside |= NODE_BIT(index);
        } else if (strcmp(state, "alive") == 0 || strcmp(state, "suspect") == 0) {
            states->active |= NODE_BIT(index);
        }
    }
    bool known = members != NULL;
    cJSON_Delete(status);
    buf_free(&body);
    return known;
}

bool cluster_is_aside(const struct cluster *cluster, unsigned node) {
    struct member_states states;
    return cluster_states(cluster, node, &states) && states.aside & NODE_BIT(node);
}

bool cluster_is_ready(const struct cluster *cluster, unsigned node) {
    struct buf body = {0};
    bool ready = get_page(cluster, node, "/readyz", &body);
    buf_free(&body);
    return ready;
}

bool cluster_keep_logs(const struct cluster *cluster, struct buf *folder) {
    if (cluster->settings->log_folder) {
        buf_printf(folder, "%s", cluster->settings->log_folder);
        return !folder->failed;
    }
    const char *temporary = getenv("TMPDIR");
    buf_printf(folder, "%s/ringcache-chaos-XXXXXX", temporary && *temporary ? temporary : "/tmp");
    if (folder->failed || !mkdtemp((char *)folder->data)) {
        return false;
    }
    FOR_EACH_NODE(node, cluster->used) {
        int file = create_log((const char *)folder->data, &cluster->nodes[node]);
        if (file < 0) {
            return false;
        }
        for (off_t at = 0; sendfile(file, cluster->logs[node], &at, INT_MAX) > 0;) {
        }
        close(file);
    }
    return true;
}
