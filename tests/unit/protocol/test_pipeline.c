// Sessions over a cluster worker that finishes operations late and in any order, with clients that
// read and write as they please: replies stay in order, memory stays bounded, and nothing gets
// stuck.
#include "common/rng.h"
#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/pipeline.h"
#include "tests/unit/protocol/toy.h"
#include "tests/unit/unit.h"

enum {
    MIB = 1024 * 1024,
    CLIENTS = 12,
    MOST_OPS = CLIENTS * LIMIT_OPS_IN_FLIGHT,
    MOST_TURNS = 1000 * 1000,
};

struct client {
    struct pipeline pipeline;
    struct buf requests, replies;
    size_t written_bytes;
    uint32_t asked, answered, refused, executed;
    bool reads, writes_first, told_why;
};

// This program's cluster worker takes the place of the router's.
struct cluster_worker {
    struct op *flying[MOST_OPS], *held[MOST_OPS];
    size_t flying_count, held_count;
    struct blob_pool blobs;
};

static struct {
    struct budget budget;
    struct options options;
    struct server_api server;
    struct cluster_worker cluster;
    struct dispatch dispatch;
    struct client clients[CLIENTS];
    struct rng rng;
    int64_t now_us;
    size_t peak_bytes, faults;
    bool one_slot;
} world;

static bool is_filled(struct bytes bytes, uint32_t serial) {
    return bytes.size == 0 || (bytes.data[0] == (uint8_t)serial &&
                               memcmp(bytes.data, bytes.data + 1, bytes.size - 1) == 0);
}

// As on one slot, an operation that has its room still waits for the earlier ones that have not.
static bool is_behind_a_held_one(const struct cluster_worker *cluster, const struct op *op) {
    for (size_t i = 0; world.one_slot && i < cluster->held_count; i++) {
        if (cluster->held[i]->flow == op->flow && cluster->held[i] < op) {
            return true;
        }
    }
    return false;
}

static void execute(struct cluster_worker *cluster, struct op *first) {
    size_t count = 1 + first->group_rest;
    size_t size = (size_t)first->number;
    enum flow_admission verdict =
        count * size > first->limit_bytes ? first->flow->admit(first, count * size) : FLOW_ADMIT;
    if (verdict == FLOW_WAIT) {
        cluster->held[cluster->held_count++] = first;
        return;
    }
    if (is_behind_a_held_one(cluster, first)) {
        cluster->flying[cluster->flying_count++] = first;
        return;
    }
    world.faults += !is_filled(first->value, (uint32_t)first->version); // the input has not moved
    for (struct op *op = first; op < first + count; op++) {
        if (verdict == FLOW_REFUSE) {
            op->result.status = OP_REPLY_TOO_LARGE;
        } else {
            uint8_t *data = blob_take(&cluster->blobs, size, &op->result.holder);
            op->result.value = bytes_of(memset(data, (int)op->version, size), size);
        }
    }
    CONTAINER_OF(first->flow, struct client, pipeline.flow)->executed++;
    first->flow->done(first);
}

void cluster_submit(struct cluster_worker *cluster, struct op *const *ops, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (rng_below(&world.rng, 3) == 0) {
            execute(cluster, ops[i]);
        } else {
            cluster->flying[cluster->flying_count++] = ops[i];
        }
    }
}

struct subscriber *cluster_new_subscriber(struct cluster_worker *cluster, subscriber_hear *hear,
                                          void *context) {
    (void)cluster, (void)hear, (void)context;
    CU_FAIL("this test's protocol subscribes to nothing");
    return NULL;
}

void cluster_resume(struct cluster_worker *cluster, struct flow *flow) {
    size_t count = cluster->held_count;
    cluster->held_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (cluster->held[i]->flow == flow) {
            execute(cluster, cluster->held[i]);
        } else {
            cluster->held[cluster->held_count++] = cluster->held[i];
        }
    }
}

static void finish_some(struct cluster_worker *cluster) {
    for (size_t left = rng_below(&world.rng, cluster->flying_count + 1); left > 0; left--) {
        size_t index = rng_below(&world.rng, cluster->flying_count);
        struct op *op = cluster->flying[index];
        cluster->flying[index] = cluster->flying[--cluster->flying_count];
        execute(cluster, op);
    }
}

static void ask(struct client *client, struct toy_command command) {
    command.serial = client->asked++;
    toy_encode(&client->requests, command);
}

static bool write_some(struct client *client) {
    size_t left = client->requests.size - client->written_bytes;
    if (left == 0 || !pipeline_wants_input(&client->pipeline)) {
        return false;
    }
    size_t size = 0;
    uint8_t *room = pipeline_input_room(&client->pipeline, &size);
    size_t piece = 1 + rng_below(&world.rng, 1U << rng_below(&world.rng, 22));
    size = MIN_OF(MIN_OF(size, left), piece);
    memcpy(room, client->requests.data + client->written_bytes, size);
    client->written_bytes += size;
    pipeline_received(&client->pipeline, size);
    return true;
}

static void check_replies(struct client *client) {
    struct bytes rest = buf_bytes(&client->replies);
    for (struct toy_reply reply; rest.size >= sizeof reply;) {
        memcpy(&reply, rest.data, sizeof reply);
        struct bytes body =
            bytes_of(rest.data + sizeof reply, reply.refused ? 0 : reply.value_bytes);
        if (rest.size < sizeof reply + body.size) {
            break;
        }
        if (reply.serial == TOY_REFUSAL) {
            client->told_why = true;
        } else {
            world.faults += reply.serial != client->answered++ || !is_filled(body, reply.serial);
            client->refused += reply.refused;
        }
        rest = bytes_after(rest, sizeof reply + body.size);
    }
    buf_consume(&client->replies, client->replies.size - rest.size);
}

static bool is_reading(const struct client *client) {
    return client->reads &&
           !(client->writes_first && client->written_bytes < client->requests.size);
}

static void read_some(struct client *client) {
    struct pipeline *pipeline = &client->pipeline;
    size_t left = is_reading(client) ? 1 + rng_below(&world.rng, MIB) : 0;
    for (struct iovec piece; output_peek(&pipeline->output, &piece, 1) == 1;) {
        size_t size = MIN_OF(piece.iov_len, left);
        bool blocked = size < piece.iov_len;
        buf_append(&client->replies, piece.iov_base, size);
        left -= size;
        pipeline_sent(pipeline, size, blocked);
        if (blocked) {
            break;
        }
    }
    check_replies(client);
}

// Returns false once nothing more can happen. A session that was not woken stays stuck.
static bool take_turn(void) {
    bool busy = false;
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        busy |= write_some(client);
    }
    world.now_us += 1000;
    finish_some(&world.cluster);
    dispatch_begin(&world.dispatch, world.now_us, 0);
    while (dispatch_run(&world.dispatch)) {
    }
    world.peak_bytes = MAX_OF(world.peak_bytes, (size_t)budget_used(&world.dispatch.share));
    while (dispatch_next_changed(&world.dispatch)) {
    }
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        read_some(client);
        busy |= is_reading(client) && output_size(&client->pipeline.output) > 0;
        busy |= client->written_bytes < client->requests.size &&
                pipeline_wants_input(&client->pipeline);
    }
    int64_t due_ms = dispatch_end(&world.dispatch, world.now_us);
    return busy || world.cluster.flying_count > 0 || due_ms != INT64_MAX;
}

static void run(void) {
    int turns = 0;
    while (take_turn() && ++turns < MOST_TURNS) {
    }
    CU_ASSERT(turns < MOST_TURNS);
}

static void begin(size_t total_bytes, size_t client_bytes, char *password) {
    static const struct port_protocols port = {0, &protocol_toy, &protocol_toy};
    memset(&world, 0, sizeof world);
    world.rng.state = unit_seed();
    world.now_us = 1000000;
    world.options = (struct options){.max_value_bytes = MIB,
                                     .usual_value_bytes = MIB,
                                     .client_buffer_bytes = client_bytes,
                                     .total_buffer_bytes = total_bytes,
                                     .request_timeout_ms = 5000,
                                     .secrets.password = password};
    world.server = (struct server_api){.options = &world.options, .counters = counters_new(1)};
    budget_init(&world.budget, &world.options);
    dispatch_init(&world.dispatch, &world.server, &world.cluster, &world.budget);
    for (size_t i = 0; i < CLIENTS; i++) {
        pipeline_open(&world.clients[i].pipeline, &world.dispatch, &port, i, "client");
        world.clients[i].reads = true;
    }
}

static void end(void) {
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        pipeline_abandon(&client->pipeline);
    }
    run();
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        CU_ASSERT(pipeline_is_finished(&client->pipeline));
        pipeline_close(&client->pipeline);
        buf_free(&client->requests);
        buf_free(&client->replies);
    }
    CU_ASSERT_EQUAL(world.faults, 0);
    CU_ASSERT_EQUAL(budget_used(&world.dispatch.share), 0);
    CU_ASSERT_EQUAL(world.server.counters->values[COUNTER_BUFFER_BYTES], 0);
    CU_ASSERT_EQUAL(world.dispatch.large_requests, 0);
    dispatch_trim(&world.dispatch);
    blob_pool_free(&world.cluster.blobs);
    counters_free(world.server.counters);
}

static uint32_t skewed(unsigned most_bits) {
    uint64_t bits = rng_below(&world.rng, 8) ? rng_below(&world.rng, most_bits / 2) : most_bits;
    return (uint32_t)rng_below(&world.rng, 1U << rng_below(&world.rng, bits + 1));
}

static void run_random_requests(size_t total_bytes) {
    begin(total_bytes, 128 * (size_t)MIB, NULL);
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        for (int i = 0; i < 600; i++) {
            struct toy_command command = {.op_count = skewed(11), .body_bytes = skewed(20)};
            command.value_bytes = skewed(20) / MAX_OF(1, command.op_count / 4);
            command.rounds = rng_below(&world.rng, 50) ? 0 : 1 + rng_below(&world.rng, 3);
            command.grouped = rng_below(&world.rng, 10) == 0;
            ask(client, command);
        }
    }
    run();
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        CU_ASSERT_EQUAL(client->answered, client->asked);
        CU_ASSERT_EQUAL(client->refused, 0);
        CU_ASSERT_EQUAL(pipeline_footprint(&client->pipeline), 0);
    }
    end();
}

static void random_requests_are_answered_in_order(void) {
    run_random_requests(256 * (size_t)MIB);
}

static void random_requests_finish_on_a_small_budget(void) {
    run_random_requests(4 * (size_t)MIB);
}

static void refuse(struct pipeline *pipeline) {
    pipeline_refuse(pipeline, "refused");
}

// Each client takes four steps, which are the digits of `order`, and every order is tried.
static void events_in_any_order_only_move_a_pipeline_on(void) {
    void (*const events[])(struct pipeline *) = {pipeline_end_input, refuse, pipeline_mute,
                                                 pipeline_abandon, NULL};
    const size_t kinds = COUNT_OF(events);
    for (size_t order = 0; order < kinds * kinds * kinds * kinds; order++) {
        begin(64 * (size_t)MIB, 32 * (size_t)MIB, NULL);
        // The first has sent nothing, the second has requests, and the third also reads nothing.
        for (struct client *client = world.clients + 1; client < world.clients + 3; client++) {
            ask(client, (struct toy_command){.op_count = 3, .value_bytes = 100});
            ask(client, (struct toy_command){.op_count = 1, .value_bytes = 100, .rounds = 3});
        }
        world.clients[2].reads = false;
        (void)take_turn();
        for (size_t step = 0, rest = order; step < 4; step++, rest /= kinds) {
            void (*event)(struct pipeline *) = events[rest % kinds];
            for (size_t i = 0; event && i < 3; i++) {
                struct pipeline *pipeline = &world.clients[i].pipeline;
                enum pipeline_state before = pipeline->state;
                event(pipeline);
                CU_ASSERT(pipeline->state >= before);
                CU_ASSERT(pipeline_is_finished(pipeline) == (before == PIPELINE_FINISHED));
            }
            if (!event) {
                (void)take_turn();
            }
        }
        end();
    }
}

static void clients_that_do_not_read_hold_little_and_stop_nobody(void) {
    begin(256 * (size_t)MIB, 128 * (size_t)MIB, NULL);
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        client->reads = client == world.clients;
        for (int i = 0; i < (client->reads ? 50 : 2000); i++) {
            ask(client, (struct toy_command){.op_count = 1, .value_bytes = MIB});
        }
    }
    run();
    CU_ASSERT_EQUAL(world.clients[0].answered, 50);
    CU_ASSERT(pipeline_is_congested(&world.clients[1].pipeline));
    CU_ASSERT(world.peak_bytes < CLIENTS * (size_t)(LIMIT_AHEAD_BYTES + 4 * MIB));
    end();
}

static void a_client_stopped_by_a_shortage_is_still_seen_as_slow_after_it(void) {
    begin(256 * (size_t)MIB, 128 * (size_t)MIB, NULL);
    world.clients[0].reads = false;
    for (int i = 0; i < 100; i++) {
        ask(world.clients, (struct toy_command){.op_count = 1, .value_bytes = 100000});
    }
    budget_add(&world.dispatch.share, 150 * (int64_t)MIB);
    run();
    budget_add(&world.dispatch.share, -150 * (int64_t)MIB);
    CU_ASSERT(pipeline_is_congested(&world.clients[0].pipeline));
    end();
}

static void a_reply_too_large_to_gather_is_refused_and_the_next_is_served(void) {
    begin(64 * (size_t)MIB, 32 * (size_t)MIB, NULL);
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        ask(client, (struct toy_command){.op_count = 1, .value_bytes = 100000});
        ask(client, (struct toy_command){.op_count = 20000, .value_bytes = 100000});
        ask(client, (struct toy_command){.op_count = 1, .value_bytes = MIB});
    }
    run();
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        CU_ASSERT_EQUAL(client->answered, 3);
        CU_ASSERT_EQUAL(client->refused, 1);
    }
    CU_ASSERT(world.peak_bytes < 80 * (size_t)MIB);
    end();
}

static void values_admitted_out_of_order_do_not_block_an_earlier_one(void) {
    begin(1024 * (size_t)MIB, 128 * (size_t)MIB, NULL);
    world.one_slot = true;
    for (struct client *client = world.clients; client < world.clients + 3; client++) {
        ask(client, (struct toy_command){.op_count = 40, .value_bytes = MIB});
    }
    run();
    for (struct client *client = world.clients; client < world.clients + 3; client++) {
        CU_ASSERT(client->answered == 1 && client->refused == 0);
    }
    end();
}

static void a_pipeline_written_before_any_read_buffers_the_smaller_side(void) {
    begin(256 * (size_t)MIB, 16 * (size_t)MIB, NULL);
    world.clients[0].writes_first = world.clients[1].writes_first = true;
    for (int i = 0; i < 100000; i++) {
        ask(&world.clients[0], (struct toy_command){.op_count = 1, .value_bytes = 400});
        ask(&world.clients[1], (struct toy_command){.op_count = 1, .body_bytes = 400});
    }
    run();
    CU_ASSERT_EQUAL(world.clients[0].answered, 100000);
    CU_ASSERT_EQUAL(world.clients[1].answered, 100000);
    end();
}

static void half_sent_requests_do_not_wait_for_each_other(void) {
    begin(4 * (size_t)MIB, 128 * (size_t)MIB, NULL);
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        ask(client, (struct toy_command){.op_count = 1, .body_bytes = MIB});
        ask(client, (struct toy_command){.op_count = 1, .body_bytes = MIB});
    }
    run();
    for (struct client *client = world.clients; client < world.clients + CLIENTS; client++) {
        CU_ASSERT_EQUAL(client->answered, 2);
    }
    CU_ASSERT(world.peak_bytes < 10 * (size_t)MIB);
    end();
}

static void a_client_that_has_gone_still_has_its_requests_run(void) {
    begin(256 * (size_t)MIB, 128 * (size_t)MIB, NULL);
    struct client *client = world.clients;
    for (int i = 0; i < 3000; i++) {
        ask(client, (struct toy_command){.op_count = 1, .value_bytes = 20000});
    }
    client->reads = false;
    run();
    CU_ASSERT(client->executed < 3000);
    pipeline_mute(&client->pipeline);
    pipeline_end_input(&client->pipeline);
    run();
    CU_ASSERT_EQUAL(client->executed, 3000);
    CU_ASSERT(pipeline_is_finished(&client->pipeline));
    end();
}

static void a_client_makes_headway_only_by_moving_megabytes(void) {
    begin(256 * (size_t)MIB, 128 * (size_t)MIB, NULL);
    const struct toy_command commands[] = {{.op_count = 1, .body_bytes = MIB, .value_bytes = MIB},
                                           {.op_count = 1, .body_bytes = LIMIT_HEADWAY_BYTES},
                                           {.op_count = 1, .value_bytes = LIMIT_HEADWAY_BYTES}};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        ask(&world.clients[i], commands[i]);
        run();
        CU_ASSERT_EQUAL(world.clients[i].answered, 1);
        CU_ASSERT_EQUAL(world.clients[i].pipeline.headway_ms != 0, i > 0);
    }
    end();
}

static void nothing_runs_after_a_quit_or_a_refusal(void) {
    begin(256 * (size_t)MIB, 128 * (size_t)MIB, "secret");
    const struct toy_command last[] = {{.quit = true},
                                       {.op_count = LIMIT_REQUEST_OPS + 1},
                                       {.op_count = 1, .body_bytes = LIMIT_UNAUTHENTICATED_BYTES}};
    for (size_t i = 0; i < COUNT_OF(last); i++) {
        ask(&world.clients[i], (struct toy_command){.op_count = 1});
        ask(&world.clients[i], last[i]);
        ask(&world.clients[i], (struct toy_command){.op_count = 1});
    }
    run();
    for (size_t i = 0; i < COUNT_OF(last); i++) {
        CU_ASSERT_EQUAL(world.clients[i].executed, 1);
        CU_ASSERT_EQUAL(world.clients[i].answered, 1U + last[i].quit);
        CU_ASSERT_EQUAL(world.clients[i].told_why, !last[i].quit);
        CU_ASSERT(pipeline_is_finished(&world.clients[i].pipeline));
    }
    end();
}

UNIT_MAIN("pipeline", UNIT(random_requests_are_answered_in_order),
          UNIT(random_requests_finish_on_a_small_budget),
          UNIT(events_in_any_order_only_move_a_pipeline_on),
          UNIT(clients_that_do_not_read_hold_little_and_stop_nobody),
          UNIT(a_client_stopped_by_a_shortage_is_still_seen_as_slow_after_it),
          UNIT(a_reply_too_large_to_gather_is_refused_and_the_next_is_served),
          UNIT(values_admitted_out_of_order_do_not_block_an_earlier_one),
          UNIT(a_pipeline_written_before_any_read_buffers_the_smaller_side),
          UNIT(half_sent_requests_do_not_wait_for_each_other),
          UNIT(a_client_that_has_gone_still_has_its_requests_run),
          UNIT(a_client_makes_headway_only_by_moving_megabytes),
          UNIT(nothing_runs_after_a_quit_or_a_refusal))
