// ringctl shutdown: asks every member to leave at once, and waits until each has stopped.
#include "common/util.h"
#include "deploy/ringctl/connect.h"
#include "deploy/ringctl/print.h"
#include "deploy/ringctl/survey.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <time.h>

enum {
    LONGEST_SAVE_MS = 24 * 3600 * 1000,
    REMINDER_SECONDS = 15,
    THREAD_STACK_BYTES = 1024 * 1024,
};

// One member's stop. A call waits for its answer, so each has a thread and a client of its own.
struct stop {
    const struct survey_row *row;
    const member_message *address; // for ask
    struct ringcache *client;
    pthread_t thread;
    bool is_running;
    response_message *answer;
};

static void *ask_to_stop(void *context) {
    struct stop *stop = context;
    stop->answer = ask(stop->client, stop->address, ASK_LEAVE_AND_WAIT, NULL);
    return NULL;
}

static bool saves(const struct survey_row *row) {
    return stat_number(row->stats, "save_enabled");
}

// Stops nothing if a member would stay behind, or if keys that are meant to be saved would be lost.
static enum exit_code check(const struct invocation *call, const struct survey *survey) {
    for (size_t i = 0; i < survey->ring->n_members; i++) {
        const struct survey_row *row = &survey->rows[i];
        if (!row->stats && !member_is_gone(row->member)) {
            return print_failure(call, EXIT_FAILED,
                                 "cannot reach %s: %s. Nothing was stopped; --force stops the rest",
                                 row->member->name, row->error);
        }
        if (saves(row) && stat_number(row->stats, "members_missing") &&
            !stat_number(row->stats, "ring_quorum")) {
            return print_failure(
                call, EXIT_FAILED,
                "a member has fallen silent, and may be serving newer keys behind a partition, so "
                "none would be saved. Nothing was stopped: bring it back (see ringctl status), or "
                "add --force");
        }
    }
    return EXIT_DONE;
}

static bool prepare(const struct invocation *call, const struct survey *survey, size_t index,
                    struct stop *stop) {
    // --server may be a tunnel to the node that gave the ring.
    bool is_server = index == survey->ring->self && flag_has_one_server(call);
    stop->row = &survey->rows[index];
    stop->address = is_server ? NULL : stop->row->member;
    stop->client = connect_client(call, NULL);
    if (stop->client) {
        ringcache_set_number(stop->client, RINGCACHE_SINGLE_NODE, 1);
        ringcache_set_number(stop->client, RINGCACHE_TIMEOUT_MS, LONGEST_SAVE_MS);
    }
    return stop->client != NULL;
}

// A node that is frozen cannot be told from one that has much to save, so it is for the operator to
// give up.
static void await_answer(struct stop *stop) {
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    for (until.tv_sec += REMINDER_SECONDS; pthread_timedjoin_np(stop->thread, NULL, &until);
         until.tv_sec += REMINDER_SECONDS) {
        (void)fprintf(stderr, "still waiting for %s, which is saving or else frozen: see its log\n",
                      stop->row->member->name);
    }
}

static void run_all(struct stop *stops, size_t count) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, THREAD_STACK_BYTES);
    for (size_t i = 0; i < count; i++) {
        stops[i].is_running =
            !pthread_create(&stops[i].thread, &attributes, ask_to_stop, &stops[i]);
    }
    for (size_t i = 0; i < count; i++) {
        if (stops[i].is_running) {
            await_answer(&stops[i]);
        }
    }
    pthread_attr_destroy(&attributes);
}

// Returns what went wrong, or NULL.
static const char *failure_of(const struct stop *stop) {
    if (!stop->answer) {
        return stop->is_running ? ringcache_error(stop->client)
                                : "it was not asked: out of threads";
    }
    const Ringcache__Client__Farewell *farewell = stop->answer->farewell;
    return farewell && farewell->failure[0] ? farewell->failure : NULL;
}

static bool has_saved(const struct stop *stop) {
    return stop->answer && stop->answer->farewell && stop->answer->farewell->has_saved;
}

static void show(const struct stop *stop, cJSON *nodes) {
    const char *name = stop->row->member->name;
    const char *failure = failure_of(stop);
    const Ringcache__Client__Farewell *farewell = stop->answer ? stop->answer->farewell : NULL;
    if (nodes) {
        cJSON *node = json_append_object(nodes);
        json_add_shown(node, "name", name);
        cJSON_AddBoolToObject(node, "stopped", stop->answer != NULL);
        cJSON_AddBoolToObject(node, "saved", has_saved(stop));
        json_add_count(node, "saved_keys", has_saved(stop) ? farewell->saved_keys : 0);
        if (failure) {
            json_add_shown(node, "error", failure);
        }
    } else if (has_saved(stop)) {
        print_line("%s has stopped, and saved %" PRIu64 " keys", name, farewell->saved_keys);
    } else if (!stop->answer) {
        print_line("%s did not say that it has stopped: %s", name, failure);
    } else if (failure) {
        print_line("%s has stopped without saving: %s", name, failure);
    } else {
        print_line("%s has stopped%s", name,
                   saves(stop->row) ? "" : "; it has no --state-dir, and saved nothing");
    }
}

// Says what a failure means for the next start. Saves are used only if every member of the last
// round comes back with its own. A node that has failed was in that round unless it dropped out
// earlier, which no answer tells. One without --state-dir never is.
static void explain_saves(const struct stop *stops, size_t count) {
    size_t expected = 0;
    size_t saved = 0;
    bool is_in_doubt = false;
    for (size_t i = 0; i < count; i++) {
        expected += saves(stops[i].row);
        saved += has_saved(&stops[i]);
        is_in_doubt |= saves(stops[i].row) && !has_saved(&stops[i]);
    }
    if (!expected) {
        return;
    }
    if (!saved) {
        print_line("No node said that it saved its keys, so expect a cold start.");
        return;
    }
    print_line("%zu of %zu nodes said that they saved their keys.", saved, count);
    if (is_in_doubt) {
        print_line(
            "Those saves are usable if each other node dropped out before the saving began, "
            "or has saved after all. If one failed while it saved, the cluster starts cold.");
    } else {
        print_line("Those saves are usable, since the other nodes have no --state-dir.");
    }
    print_line("Make sure that every node has stopped. Start those that saved first, and the rest "
               "within --state-wait. Each log then says whether the start is warm or cold.");
}

static enum exit_code report(const struct invocation *call, const struct stop *stops,
                             size_t count) {
    cJSON *object = call->json ? cJSON_CreateObject() : NULL;
    cJSON *nodes = object ? cJSON_AddArrayToObject(object, "nodes") : NULL;
    bool all_well = true;
    for (size_t i = 0; i < count; i++) {
        show(&stops[i], nodes);
        all_well &= !failure_of(&stops[i]);
    }
    if (object) {
        json_print(object);
    } else if (!all_well) {
        explain_saves(stops, count);
    }
    return all_well ? EXIT_DONE : EXIT_FAILED;
}

static void warn_of_silent_members(const struct survey *survey) {
    bool any_saves = false;
    for (size_t i = 0; i < survey->ring->n_members; i++) {
        any_saves |= saves(&survey->rows[i]);
    }
    for (size_t i = 0; i < survey->ring->n_members && any_saves; i++) {
        const member_message *member = survey->rows[i].member;
        if (!survey->rows[i].stats && member->state != MEMBER_STATE(LEFT)) {
            print_line("%s is out of reach. If it still runs, stop it before you start the others, "
                       "or they start cold",
                       member->name);
        }
    }
}

static enum exit_code stop_all(const struct invocation *call, const struct survey *survey) {
    struct stop *stops = must_calloc(survey->ring->n_members, sizeof *stops);
    size_t count = 0;
    bool is_ready = true;
    for (size_t i = 0; i < survey->ring->n_members && is_ready; i++) {
        is_ready = !survey->rows[i].stats || prepare(call, survey, i, &stops[count++]);
    }
    if (is_ready && !call->json) {
        print_line("stopping %zu node%s, with %" PRIu64 " keys", count, count == 1 ? "" : "s",
                   survey->keys);
        warn_of_silent_members(survey);
        (void)fflush(stdout);
    }
    if (is_ready) {
        run_all(stops, count);
    }
    enum exit_code code = is_ready ? report(call, stops, count) : EXIT_FAILED;
    for (size_t i = 0; i < count; i++) {
        ask_free(stops[i].answer);
        ringcache_free(stops[i].client);
    }
    free(stops);
    return code;
}

static enum exit_code shut_down(const struct invocation *call, struct ringcache *client) {
    ringcache_set_number(client, RINGCACHE_SINGLE_NODE, 1);
    struct survey survey;
    enum ringcache_status status = survey_take(&survey, client);
    enum exit_code code = status ? print_client_error(call, client, status) : EXIT_DONE;
    if (!code && !flag_text(call, "force")) {
        code = check(call, &survey);
    }
    code = code ? code : stop_all(call, &survey);
    survey_free(&survey);
    return code;
}

static const struct flag shutdown_flags[] = {
    {"force", 0, NULL, "stop the members that answer, even if no key can be saved"},
    {0},
};

const struct command command_shutdown = {
    .name = "shutdown",
    .operands = "",
    .summary = "Shut the whole cluster down cleanly. Nodes with --state-dir save their keys.",
    .flags = shutdown_flags,
    .run_connected = shut_down,
};
