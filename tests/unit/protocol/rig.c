// A node of one and its clients, in memory.
#include "tests/unit/protocol/rig.h"

#include "common/util.h"
#include "server/protocol/pipeline.h"
#include "server/protocol/resp/resp.h"
#include "server/protocol/resp/scripts.h"
#include "server/protocol/roster.h"

#include <assert.h>

enum {
    NODE_ID = 1,
    MOST_FLAGS = 32,
    SETTLING_TURNS = 1000,
};

struct rig_client {
    struct pipeline pipeline;
    struct port_protocols port;
    struct rig *rig;
    struct buf replies;
    struct rig_client *next;
};

struct rig {
    struct budget budget;
    struct options options;
    struct server_api server;
    struct script_node scripts;
    struct roster *roster;
    struct node *node;
    struct cluster_worker *cluster;
    struct cluster_io io;
    struct dispatch dispatch;
    struct rig_client *clients;
    uint64_t last_id;
    int64_t now_ms;
    bool woken;
};

static const struct member self = {.id = NODE_ID,
                                   .weight = 1,
                                   .name = "rig",
                                   .host = "127.0.0.1",
                                   .port = 7400,
                                   .peer_port = 7500,
                                   .memcached_port = 7600,
                                   .http_port = 7700,
                                   .workers = 1};

static struct view *host_view(void *context) {
    return node_view(((struct rig *)context)->node);
}

// It leaves the figures at 0, since they depend on how the input was split.
static void host_snapshot(void *context, struct snapshot *snapshot) {
    struct view *view = host_view(context);
    *snapshot = (struct snapshot){.now_ms = ((struct rig *)context)->now_ms,
                                  .node = {.serving = true, .settled = true}};
    snapshot_set_view(snapshot, view);
    view_release(view);
}

static void host_command_totals(void *context, unsigned row, struct command_totals *totals) {
    (void)context, (void)row, (void)totals;
}

static void host_each_client(void *context, roster_visitor *visit, void *visit_context) {
    for (struct rig_client *each = ((struct rig *)context)->clients; each; each = each->next) {
        if (!rig_is_closed(each) && visit(visit_context, &each->pipeline.session) == ROSTER_CLOSE) {
            pipeline_abandon(&each->pipeline);
        }
    }
}

// There is no socket, and the buffers too depend on how the input was split.
static void host_describe_client(const struct session *session, struct client_facts *facts) {
    (void)session, (void)facts;
}

static struct member_status *host_members(void *context, size_t *count) {
    (void)context;
    struct member_status *status = must_calloc(1, sizeof *status);
    *status = (struct member_status){self, MEMBER_ALIVE, RIG_START_MS};
    *count = 1;
    return status;
}

static bool host_password_matches(void *context, struct bytes guess) {
    const char *password = ((struct rig *)context)->options.secrets.password;
    return password && bytes_equal(guess, bytes_of_text(password));
}

static unsigned host_quorum(void *context) {
    return node_quorum(((struct rig *)context)->node);
}

static void host_leave(void *context) {
    (void)context;
}

static void run_procedure(void *context, struct procedure *procedure, const struct op *op,
                          struct buf *reply) {
    resp_run_procedure(&((struct rig *)context)->server, 0, procedure, op, reply);
}

static int64_t clock_us(void *context) {
    (void)context;
    return 0;
}

static void answer_nothing(void *context, struct bytes question, struct buf *answer) {
    (void)context, (void)question, (void)answer;
}

static void wake(void *context, unsigned worker) {
    (void)worker;
    ((struct rig *)context)->woken = true;
}

static void take_replies(struct rig_client *client) {
    struct iovec piece;
    while (output_peek(&client->pipeline.output, &piece, 1) == 1) {
        buf_append(&client->replies, piece.iov_base, piece.iov_len);
        pipeline_sent(&client->pipeline, piece.iov_len, false);
    }
}

static void run_turns(struct rig *rig) {
    int64_t due_ms = 0;
    do {
        rig->woken = false;
        node_set_awake(rig->node, 0, INT64_MAX / 2);
        roster_attend(rig->server.roster, rig->now_ms);
        cluster_begin_turn(rig->cluster, rig->now_ms);
        dispatch_begin(&rig->dispatch, rig->now_ms * 1000, 0);
        dispatch_run(&rig->dispatch);
        int64_t cluster_due_ms = cluster_end_turn(rig->cluster);
        dispatch_answer(&rig->dispatch);
        for (struct pipeline *each; (each = dispatch_next_changed(&rig->dispatch));) {
            take_replies(CONTAINER_OF(each, struct rig_client, pipeline));
        }
        due_ms = dispatch_end(&rig->dispatch, rig->now_ms * 1000);
        due_ms = MIN_OF(due_ms, cluster_due_ms);
    } while (due_ms <= rig->now_ms || rig->woken);
}

static void load_options(struct rig *rig, const char *const *flags, const char *password) {
    const char *argv[MOST_FLAGS] = {"rig", "--name", "rig"};
    int argc = 3;
    for (; flags && *flags; flags++) {
        assert(argc + 1 < MOST_FLAGS);
        argv[argc++] = *flags;
    }
    struct buf variable = {0};
    if (password) {
        buf_printf(&variable, "RINGCACHE_PASSWORD=%s", password);
    }
    char *environment[] = {"RINGCACHE_THREADS=1", (char *)variable.data, NULL};
    struct buf message = {0};
    if (options_load(&rig->options, argc, (char *const *)argv, environment, &message) !=
        OPTIONS_RUN) {
        log_error("%.*s", (int)message.size, (char *)message.data);
        abort();
    }
    buf_free(&message);
    buf_free(&variable);
}

// Building a ring takes far longer than a fuzzer's input, so all rigs share one view.
static struct view *shared_view(void) {
    static struct view *view;
    if (!view) {
        view = view_new(&self, 1, NODE_ID, (struct ring_shape){2, RING_SLOTS, 16});
    }
    return view_retain(view);
}

static void start_node(struct rig *rig, unsigned slot_count) {
    rig->node = node_new(&(struct node_config){
        .id = NODE_ID,
        .worker_count = 1,
        .slot_count = slot_count,
        .memory_bytes = rig->options.memory_bytes,
        .max_value_bytes = rig->options.max_value_bytes,
        .usual_value_bytes = rig->options.usual_value_bytes,
        .request_timeout_ms = rig->options.request_timeout_ms,
        .seed = 1,
        .wake = wake,
        .context = rig,
    });
    assert(rig->node);
    rig->io = (struct cluster_io){.context = rig,
                                  .answer = answer_nothing,
                                  .run_procedure = run_procedure,
                                  .clock_us = clock_us};
    rig->cluster = node_attach(rig->node, 0, &rig->io);
    dispatch_init(&rig->dispatch, &rig->server, rig->cluster, &rig->budget);
    node_set_view(rig->node, shared_view());
    struct node_stats stats = {0};
    for (int turn = 0; !stats.settled; turn++) {
        assert(turn < SETTLING_TURNS);
        run_turns(rig);
        node_read_stats(rig->node, &stats);
    }
}

struct rig *rig_new_folded(const char *const *flags, const char *password, unsigned slot_count) {
    struct rig *rig = aligned_alloc(alignof(struct rig), sizeof *rig);
    assert(rig);
    *rig = (struct rig){.now_ms = RIG_START_MS};
    load_options(rig, flags, password);
    budget_init(&rig->budget, &rig->options);
    rig->scripts.cache = script_cache_new();
    rig->roster = roster_new(1, wake, rig);
    rig->server = (struct server_api){
        .options = &rig->options,
        .counters = counters_new(1),
        .scripts = scripts_new_engine(&rig->scripts, 1),
        .roster = roster_worker_at(rig->roster, 0),
        .context = rig,
        .snapshot = host_snapshot,
        .command_totals = host_command_totals,
        .view = host_view,
        .quorum = host_quorum,
        .members = host_members,
        .password_matches = host_password_matches,
        .leave = host_leave,
    };
    roster_attach(rig->server.roster,
                  (struct roster_host){rig, host_each_client, host_describe_client});
    start_node(rig, slot_count);
    return rig;
}

struct rig *rig_new(const char *const *flags, const char *password) {
    return rig_new_folded(flags, password, RING_SLOTS);
}

void rig_free(struct rig *rig) {
    node_free(rig->node);
    while (rig->clients) {
        struct rig_client *client = rig->clients;
        rig->clients = client->next;
        pipeline_close(&client->pipeline);
        buf_free(&client->replies);
        free(client);
    }
    assert(budget_used(&rig->dispatch.share) == 0);
    dispatch_trim(&rig->dispatch);
    roster_free(rig->roster);
    counters_free(rig->server.counters);
    script_engine_free(rig->server.scripts);
    script_cache_free(rig->scripts.cache);
    options_free(&rig->options);
    free(rig);
}

void rig_wait(struct rig *rig, int64_t ms) {
    rig->now_ms += ms;
    run_turns(rig);
}

struct rig_client *rig_connect(struct rig *rig, const struct protocol *protocol) {
    struct rig_client *client = must_calloc(1, sizeof *client);
    client->port = (struct port_protocols){0, protocol, protocol};
    client->rig = rig;
    client->next = rig->clients;
    rig->clients = client;
    pipeline_open(&client->pipeline, &rig->dispatch, &client->port, ++rig->last_id,
                  "127.0.0.1:50000");
    return client;
}

static struct bytes replies_of(struct rig_client *client) {
    buf_printf(&client->replies, "%s", "");
    return buf_bytes(&client->replies);
}

struct bytes rig_send(struct rig_client *client, struct bytes input) {
    client->replies.size = 0;
    while (input.size > 0 && pipeline_wants_input(&client->pipeline)) {
        size_t size = 0;
        uint8_t *room = pipeline_input_room(&client->pipeline, &size);
        assert(room);
        size = MIN_OF(size, input.size);
        memcpy(room, input.data, size);
        pipeline_received(&client->pipeline, size);
        input = bytes_after(input, size);
        run_turns(client->rig);
    }
    return replies_of(client);
}

struct bytes rig_end(struct rig_client *client) {
    client->replies.size = 0;
    pipeline_end_input(&client->pipeline);
    run_turns(client->rig);
    return replies_of(client);
}

bool rig_is_closed(const struct rig_client *client) {
    return pipeline_is_finished(&client->pipeline);
}
