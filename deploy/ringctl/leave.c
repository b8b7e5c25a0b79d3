// ringctl leave: asks a node to hand its keys over and exit, and waits until it has.
#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/ask.h"
#include "deploy/ringctl/connect.h"
#include "deploy/ringctl/print.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

enum {
    LOOK_EVERY_MS = 100,
    // How long the leaver may be out of reach before the others must have a verdict on it.
    VERDICT_MS = 15000,
};

struct departure {
    const struct invocation *call;
    struct ringcache *client;
    const ring_message *ring; // from before
    const member_message *leaver;
    const member_message *address; // for ask: NULL if the leaver is --server
    size_t remaining;
    uint64_t most_slots, shown_slots;
};

static bool stays(const struct departure *departure, const member_message *member) {
    return member != departure->leaver && member_ring_node(member).weight;
}

static void show_progress(struct departure *departure, uint64_t slots, uint64_t keys) {
    if (slots == departure->shown_slots) {
        return;
    }
    departure->shown_slots = slots;
    departure->most_slots = MAX_OF(departure->most_slots, slots);
    double done = slots ? 1 - (double)slots / (double)departure->most_slots : 1;
    if (departure->call->json) {
        cJSON *object = cJSON_CreateObject();
        cJSON_AddStringToObject(object, "event", "progress");
        cJSON_AddNumberToObject(object, "progress", done);
        json_add_count(object, "slots_held", slots);
        json_add_count(object, "keys_held", keys);
        json_print(object);
        return;
    }
    char bar[BAR_BYTES];
    bool terminal = isatty(STDOUT_FILENO);
    printf("%s%s  %" PRIu64 " slots and %" PRIu64 " keys to hand over%s", terminal ? "\r" : "",
           progress_bar(bar, done), slots, keys, terminal ? "\033[K" : "\n");
    (void)fflush(stdout);
}

// Shows what the leaver still holds. Returns false if it does not answer, or has been restarted.
static bool look_at_leaver(struct departure *departure) {
    response_message *stats = ask(departure->client, departure->address, ASK_STATS, NULL);
    bool there = stats && stat_number(stats, "member_id") == departure->leaver->id;
    if (there) {
        show_progress(departure,
                      stat_number(stats, "ring_owned_slots") +
                          stat_number(stats, "ring_copy_slots"),
                      stat_number(stats, "ring_owned_keys") + stat_number(stats, "ring_copy_keys"));
    }
    ask_free(stats);
    return there;
}

// The leaver's state according to the first other member that answers; UNSPECIFIED if none does.
static Ringcache__Client__MemberState ask_remaining_member(const struct departure *departure) {
    for (size_t i = 0; i < departure->ring->n_members; i++) {
        const member_message *other = departure->ring->members[i];
        response_message *response =
            stays(departure, other)
                ? ask(departure->client, i == departure->ring->self ? NULL : other, ASK_RING, NULL)
                : NULL;
        if (!response) {
            continue;
        }
        Ringcache__Client__MemberState state = MEMBER_STATE(LEFT); // if it has been replaced
        for (size_t j = 0; j < response->ring->n_members; j++) {
            if (response->ring->members[j]->id == departure->leaver->id) {
                state = response->ring->members[j]->state;
            }
        }
        ask_free(response);
        return state;
    }
    return MEMBER_STATE(UNSPECIFIED);
}

// A node that stops answering may have finished or crashed. Only the others can tell which.
static Ringcache__Client__MemberState await_departure(struct departure *departure) {
    Ringcache__Client__MemberState state = MEMBER_STATE(LEAVING);
    for (int64_t seen_ms = monotonic_ms(); monotonic_ms() - seen_ms < VERDICT_MS;) {
        if (look_at_leaver(departure)) {
            seen_ms = monotonic_ms();
        } else {
            // A member that was set aside had nothing to hand over.
            bool had_heirs = departure->remaining && !member_is_set_aside(departure->leaver);
            state = had_heirs ? ask_remaining_member(departure) : MEMBER_STATE(LEFT);
        }
        if (state == MEMBER_STATE(LEFT) || state == MEMBER_STATE(DEAD)) {
            break;
        }
        poll(NULL, 0, LOOK_EVERY_MS);
    }
    return state;
}

static void announce(const struct departure *departure, const char *event, const char *words) {
    if (departure->call->json) {
        cJSON *object = cJSON_CreateObject();
        cJSON_AddStringToObject(object, "event", event);
        json_add_shown(object, "name", departure->leaver->name);
        json_print(object);
    } else {
        print_line("%s %s", departure->leaver->name, words);
        (void)fflush(stdout);
    }
}

static enum exit_code depart(struct departure *departure) {
    const struct invocation *call = departure->call;
    const char *name = departure->leaver->name;
    for (size_t i = 0; i < departure->ring->n_members; i++) {
        departure->remaining += stays(departure, departure->ring->members[i]);
    }
    if (!departure->remaining && !flag_text(call, "force")) {
        return print_failure(call, EXIT_USAGE,
                             "%s is the last node, so its keys would be lost; add --force", name);
    }
    // Through a tunnel, a member's address may well belong to some other node.
    response_message *stats = ask(departure->client, departure->address, ASK_STATS, NULL);
    bool reached = stats && stat_number(stats, "member_id") == departure->leaver->id;
    ask_free(stats);
    if (!reached) {
        return print_failure(call, EXIT_FAILED, "cannot reach %s: %s", name,
                             stats ? "another node answers at its address"
                                   : ringcache_error(departure->client));
    }
    enum ringcache_status status = RINGCACHE_OK;
    ask_free(ask(departure->client, departure->address, ASK_LEAVE, &status));
    // A node with nothing to hand over may be gone before it answers.
    if (status != RINGCACHE_OK && status != RINGCACHE_OUTCOME_UNKNOWN) {
        return print_client_error(call, departure->client, status);
    }
    announce(departure, "leaving", "is leaving");
    if (flag_text(call, "no-wait")) {
        return EXIT_DONE;
    }
    Ringcache__Client__MemberState state = await_departure(departure);
    if (state == MEMBER_STATE(LEFT)) {
        show_progress(departure, 0, 0);
    }
    if (!call->json && isatty(STDOUT_FILENO)) {
        putchar('\n');
    }
    if (state != MEMBER_STATE(LEFT)) {
        return print_failure(call, EXIT_FAILED, "%s %s", name,
                             state == MEMBER_STATE(DEAD)
                                 ? "died before it had handed everything over"
                                 : "no longer answers, and no other member confirms that it left");
    }
    announce(departure, "left", "has left");
    return EXIT_DONE;
}

static enum exit_code leave(const struct invocation *call, struct ringcache *client) {
    const char *name = call->operands[0];
    if (!name && !flag_has_one_server(call)) {
        return print_failure(call, EXIT_USAGE, "--server lists several nodes: name one to leave");
    }
    // The request must never fail over to another node.
    ringcache_set_number(client, RINGCACHE_SINGLE_NODE, 1);
    response_message *response = ask_ring(call, client);
    if (!response) {
        return EXIT_FAILED;
    }
    const ring_message *ring = response->ring;
    struct departure departure = {call, client, ring, .shown_slots = UINT64_MAX};
    for (size_t i = 0; i < ring->n_members; i++) {
        const member_message *member = ring->members[i];
        if (name ? !member_is_gone(member) && strcmp(member->name, name) == 0 : i == ring->self) {
            departure.leaver = member;
            departure.address = i == ring->self && flag_has_one_server(call) ? NULL : member;
        }
    }
    enum exit_code code =
        departure.leaver
            ? depart(&departure)
            : print_failure(call, EXIT_USAGE, "no member is named '%s'; see ringctl status", name);
    ask_free(response);
    return code;
}

static const struct flag leave_flags[] = {
    {"no-wait", 0, NULL, "return once the node has begun to leave"},
    {"force", 0, NULL, "let the last node leave, and its keys be lost"},
    {0},
};

const struct command command_leave = {
    .name = "leave",
    .operands = "[NAME]",
    .summary = "Have a node, by default --server, hand its keys over and exit.",
    .max_operands = 1,
    .flags = leave_flags,
    .run_connected = leave,
};
