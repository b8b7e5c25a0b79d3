// ringctl plan: which keys would move if nodes came or went, and whether they would fit. It changes
// nothing.
#include "common/text.h"
#include "common/util.h"
#include "deploy/ringctl/fit.h"
#include "deploy/ringctl/print.h"

#include <stdio.h>
#include <stdlib.h>

// One row a name, in both arrays. A node that is not on that ring has no weight there.
struct plan {
    struct ring_node *before, *after;
    size_t count;
    struct ring *old_ring, *new_ring;
    unsigned *moves; // slots, at [from * count + to]
    unsigned moved_slots;
    struct fit_row *fits;
    enum fit_verdict verdict;
};

// The row of a name, which is added if need be.
static size_t row_of(struct plan *plan, const char *name, size_t name_size) {
    for (size_t i = 0; i < plan->count; i++) {
        const char *known = plan->before[i].name;
        if (strlen(known) == name_size && strncmp(known, name, name_size) == 0) {
            return i;
        }
    }
    char *copy = text_copy(bytes_of(name, name_size));
    plan->before[plan->count] = plan->after[plan->count] = (struct ring_node){copy, "", 0};
    return plan->count++;
}

static bool remove_node(const struct invocation *call, struct plan *plan, const char *name) {
    struct ring_node *node = &plan->after[row_of(plan, name, strlen(name))];
    if (!node->weight) {
        print_failure(call, EXIT_USAGE, "no node on the ring is named '%s'", name);
        return false;
    }
    node->weight = 0;
    return true;
}

// A default name ends with a port, so a number too large for a weight is part of the name.
static bool add_node(const struct invocation *call, struct plan *plan, const char *text) {
    size_t name_size = strlen(text);
    unsigned long weight = 1;
    const char *colon = strrchr(text, ':');
    if (colon && colon[1] && !colon[1 + strspn(colon + 1, "0123456789")] &&
        strtoul(colon + 1, NULL, 10) <= RING_MAX_WEIGHT) {
        weight = strtoul(colon + 1, NULL, 10);
        name_size = (size_t)(colon - text);
    }
    if (!name_size || !weight) {
        print_failure(call, EXIT_USAGE, "--add takes NAME or NAME:WEIGHT, from 1 to %d, not '%s'",
                      RING_MAX_WEIGHT, text);
        return false;
    }
    struct ring_node *node = &plan->after[row_of(plan, text, name_size)];
    if (node->weight) {
        print_failure(call, EXIT_USAGE,
                      "'%s' is on the ring already; to change its weight, --remove it too",
                      node->name);
        return false;
    }
    node->weight = (uint32_t)weight;
    return true;
}

static bool list_nodes(const struct invocation *call, const ring_message *ring, struct plan *plan) {
    plan->before = must_calloc(ring->n_members + call->flag_count, sizeof(*plan->before));
    plan->after = must_calloc(ring->n_members + call->flag_count, sizeof(*plan->after));
    for (size_t i = 0; i < ring->n_members; i++) {
        struct ring_node node = member_ring_node(ring->members[i]);
        if (node.weight) {
            size_t row = row_of(plan, node.name, strlen(node.name));
            node.name = plan->before[row].name;
            plan->before[row] = plan->after[row] = node;
        }
    }
    bool right = true;
    for (size_t i = 0; right && i < call->flag_count; i++) {
        if (strcmp(call->flags[i].flag->name, "remove") == 0) {
            right = remove_node(call, plan, call->flags[i].value);
        }
    }
    for (size_t i = 0; right && i < call->flag_count; i++) {
        if (strcmp(call->flags[i].flag->name, "add") == 0) {
            right = add_node(call, plan, call->flags[i].value);
        }
    }
    return right;
}

static size_t rows_on_ring(const struct ring_node *nodes, size_t count, size_t *rows) {
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        if (nodes[i].weight) {
            rows[found++] = i;
        }
    }
    return found;
}

// Exact, since the pattern of hash mod N against hash mod M repeats after N * M hashes.
static double share_moved_by_modulo(const struct plan *plan) {
    size_t *old_rows = must_calloc(2 * plan->count, sizeof(size_t));
    size_t *new_rows = old_rows + plan->count;
    size_t old_count = rows_on_ring(plan->before, plan->count, old_rows);
    size_t new_count = rows_on_ring(plan->after, plan->count, new_rows);
    size_t period = old_count * new_count;
    size_t moved = 0;
    for (size_t hash = 0; old_count && new_count && hash < period; hash++) {
        moved += old_rows[hash % old_count] != new_rows[hash % new_count];
    }
    free(old_rows);
    return (double)moved / (double)period;
}

static double share_of(unsigned slots) {
    return (double)slots / RING_SLOTS;
}

static double owned_share(const struct ring *ring, size_t row) {
    return share_of(ring_share(ring, (unsigned)row).owned_slots);
}

static void print_json(const struct plan *plan) {
    cJSON *object = cJSON_CreateObject();
    cJSON_AddNumberToObject(object, "moved_share", share_of(plan->moved_slots));
    cJSON_AddNumberToObject(object, "mod_n_share", share_moved_by_modulo(plan));
    json_add_shown(object, "fit", fit_verdict_name(plan->verdict));
    if (plan->verdict != FIT_UNKNOWN) {
        cJSON_AddBoolToObject(object, "keys_fit", plan->verdict < FIT_EVICTS);
    }
    cJSON *nodes = cJSON_AddArrayToObject(object, "nodes");
    for (size_t i = 0; i < plan->count; i++) {
        cJSON *node = json_append_object(nodes);
        json_add_shown(node, "name", plan->after[i].name);
        json_add_count(node, "weight", plan->after[i].weight);
        cJSON_AddNumberToObject(node, "share_before", owned_share(plan->old_ring, i));
        cJSON_AddNumberToObject(node, "share_after", owned_share(plan->new_ring, i));
        if (plan->verdict != FIT_UNKNOWN) {
            json_add_count(node, "key_bytes_after", (uint64_t)plan->fits[i].key_bytes);
            json_add_count(node, "memory_limit_bytes", (uint64_t)plan->fits[i].memory_bytes);
        }
    }
    cJSON *moves = cJSON_AddArrayToObject(object, "moves");
    for (size_t i = 0; i < plan->count * plan->count; i++) {
        if (plan->moves[i]) {
            cJSON *move = json_append_object(moves);
            json_add_shown(move, "from", plan->after[i / plan->count].name);
            json_add_shown(move, "to", plan->after[i % plan->count].name);
            cJSON_AddNumberToObject(move, "share", share_of(plan->moves[i]));
        }
    }
    json_print(object);
}

static void print_text(const struct plan *plan) {
    printf("%.1f%% of keys would change owner. Under hash mod N, %.1f%% would.\n",
           100 * share_of(plan->moved_slots), 100 * share_moved_by_modulo(plan));
    printf("%s\n\n", fit_verdict_text(plan->verdict));
    struct table nodes = {.alignment = "lrrrr"};
    table_add_all(&nodes, "NODE|WEIGHT|SHARE NOW|SHARE AFTER|KEYS AFTER / MEMORY");
    for (size_t i = 0; i < plan->count; i++) {
        table_add(&nodes, "%s", plan->after[i].name);
        table_add(&nodes, "%u", plan->after[i].weight);
        table_add(&nodes, "%.1f%%", 100 * owned_share(plan->old_ring, i));
        table_add(&nodes, "%.1f%%", 100 * owned_share(plan->new_ring, i));
        char keys[TEXT_SIZE_BYTES];
        char memory[TEXT_SIZE_BYTES];
        if (plan->verdict != FIT_UNKNOWN && plan->after[i].weight) {
            table_add(&nodes, "%s / %s", text_size(keys, (uint64_t)plan->fits[i].key_bytes),
                      text_size(memory, (uint64_t)plan->fits[i].memory_bytes));
        } else {
            table_add(&nodes, "-");
        }
    }
    table_print(&nodes);
    putchar('\n');
    struct table moves = {.alignment = "llr"};
    table_add_all(&moves, "FROM|TO|KEYS");
    for (size_t i = 0; i < plan->count * plan->count; i++) {
        if (plan->moves[i]) {
            table_add(&moves, "%s", plan->after[i / plan->count].name);
            table_add(&moves, "%s", plan->after[i % plan->count].name);
            table_add(&moves, "%.1f%%", 100 * share_of(plan->moves[i]));
        }
    }
    table_print(&moves);
}

static enum exit_code compare(const struct invocation *call, const struct survey *survey,
                              struct plan *plan) {
    const ring_message *ring = survey->ring;
    plan->old_ring = ring_like(ring, plan->before, plan->count);
    plan->new_ring = ring_like(ring, plan->after, plan->count);
    if (!plan->old_ring || !plan->new_ring) {
        return print_failure(call, EXIT_FAILED, "out of memory");
    }
    if (!ring_holder_count(plan->old_ring)) {
        return print_failure(call, EXIT_FAILED, "no node is on the ring: all are leaving");
    }
    if (!ring_holder_count(plan->new_ring)) {
        return print_failure(call, EXIT_USAGE, "that would leave no node on the ring");
    }
    plan->moves = must_calloc(plan->count * plan->count, sizeof(*plan->moves));
    for (unsigned slot = 0; slot < RING_SLOTS; slot++) {
        size_t from = ring_holders(plan->old_ring, slot)[0];
        size_t to = ring_holders(plan->new_ring, slot)[0];
        plan->moves[from * plan->count + to] += from != to;
        plan->moved_slots += from != to;
    }
    plan->fits = must_calloc(plan->count, sizeof(*plan->fits));
    plan->verdict =
        fit_estimate(survey, plan->old_ring, plan->new_ring, plan->after, plan->fits, plan->count);
    (call->json ? print_json : print_text)(plan);
    return EXIT_DONE;
}

static enum exit_code run_plan(const struct invocation *call, struct ringcache *client) {
    if (!flag_text(call, "add") && !flag_text(call, "remove")) {
        return print_failure(call, EXIT_USAGE, "plan needs --add NAME[:WEIGHT] or --remove NAME");
    }
    struct survey survey;
    enum ringcache_status status = survey_take(&survey, client);
    if (status != RINGCACHE_OK) {
        print_client_error(call, client, status);
        survey_free(&survey);
        return EXIT_FAILED;
    }
    struct plan plan = {0};
    enum exit_code code =
        list_nodes(call, survey.ring, &plan) ? compare(call, &survey, &plan) : EXIT_USAGE;
    free(plan.fits);
    free(plan.moves);
    ring_free(plan.new_ring);
    ring_free(plan.old_ring);
    for (size_t i = 0; i < plan.count; i++) {
        free((char *)plan.before[i].name);
    }
    free(plan.after);
    free(plan.before);
    survey_free(&survey);
    return code;
}

static const struct flag plan_flags[] = {
    {"add", 0, "NAME[:WEIGHT]", "a node that would join; may be repeated"},
    {"remove", 0, "NAME", "a node that would leave; may be repeated"},
    {0},
};

const struct command command_plan = {
    .name = "plan",
    .summary = "Show which keys would move if nodes joined or left, and whether they would fit. "
               "Changes nothing.",
    .flags = plan_flags,
    .run_connected = run_plan,
};
