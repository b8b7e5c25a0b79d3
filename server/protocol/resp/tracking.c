// CLIENT TRACKING, and the commands that go with it.
#include "common/util.h"
#include "server/protocol/resp/listening.h"

enum {
    MOST_PREFIXES = 1000, // of a connection; each new one is compared with them all
};

static struct tracking *tracking_of(const struct command *command) {
    return &command->client->listening.tracking;
}

static bool refuse(struct command *command, const char *why) {
    command_error(command, "ERR %s", why);
    return false;
}

static bool is_prefix_option(const struct command *command, size_t index) {
    return resp_word_is(command->args[index], "prefix") && index + 1 < command->count;
}

// The place of the first prefix from `index` on, or `command->count`. The options are well-formed.
static size_t next_prefix(const struct command *command, size_t index) {
    while (index < command->count && !is_prefix_option(command, index)) {
        index += 1 + resp_word_is(command->args[index], "redirect");
    }
    return index < command->count ? index + 1 : command->count;
}

#define EACH_PREFIX(i, command, first)                                                             \
    for (size_t i = next_prefix(command, first); i < (command)->count;                             \
         i = next_prefix(command, i + 1))

// Returns false if it has replied.
static bool parse(struct command *command, struct tracking *wanted, size_t *prefix_count) {
    for (size_t i = 3; i < command->count; i++) {
        struct bytes word = command->args[i];
        int64_t id = 0;
        if (resp_word_is(word, "redirect") && i + 1 < command->count) {
            if (wanted->redirect) {
                return refuse(command, "A client can only redirect to a single other client");
            }
            if (!command_integer(command, ++i, &id)) {
                return false;
            }
            if (id <= 0) {
                return refuse(command, "The client ID you want redirect to does not exist");
            }
            wanted->redirect = (uint64_t)id;
        } else if (is_prefix_option(command, i)) {
            i++;
            ++*prefix_count;
        } else if (resp_word_is(word, "bcast")) {
            wanted->broadcasts = true;
        } else if (resp_word_is(word, "optin")) {
            wanted->opts_in = true;
        } else if (resp_word_is(word, "optout")) {
            wanted->opts_out = true;
        } else if (resp_word_is(word, "noloop")) {
            wanted->skips_own = true;
        } else {
            return refuse(command, "syntax error");
        }
    }
    return true;
}

static bool check_mode(struct command *command, const struct tracking *wanted,
                       size_t prefix_count) {
    const struct tracking *now = tracking_of(command);
    if (prefix_count && !wanted->broadcasts) {
        return refuse(command, "PREFIX option requires BCAST mode to be enabled");
    }
    if (now->is_on && now->broadcasts != wanted->broadcasts) {
        return refuse(command, "You can't switch BCAST mode on/off before disabling tracking for "
                               "this client, and then re-enabling it with a different mode.");
    }
    if (wanted->broadcasts && (wanted->opts_in || wanted->opts_out)) {
        return refuse(command, "OPTIN and OPTOUT are not compatible with BCAST");
    }
    if (wanted->opts_in && wanted->opts_out) {
        return refuse(command, "You can't specify both OPTIN mode and OPTOUT mode");
    }
    if ((wanted->opts_in && now->opts_out) || (wanted->opts_out && now->opts_in)) {
        return refuse(command, "You can't switch OPTIN/OPTOUT mode before disabling tracking for "
                               "this client, and then re-enabling it with a different mode.");
    }
    return prefix_count + subscriber_count(listening_subscriber(command), TOPIC_PREFIX) <=
               MOST_PREFIXES ||
           refuse(command, "a connection may track at most 1000 prefixes");
}

struct overlap {
    struct command *command;
    struct bytes prefix;
    const char *with;
    bool is_found;
};

static void check_overlap(void *context, struct bytes other) {
    struct overlap *overlap = context;
    size_t size = MIN_OF(other.size, overlap->prefix.size);
    if (!overlap->is_found &&
        bytes_equal(bytes_of(other.data, size), bytes_of(overlap->prefix.data, size))) {
        overlap->is_found = true;
        command_error(overlap->command,
                      "ERR Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client "
                      "must not overlap.",
                      TEXT_SHOWN(overlap->prefix), overlap->with, TEXT_SHOWN(other));
    }
}

static bool check_prefixes(struct command *command) {
    EACH_PREFIX(i, command, 3) {
        if (command->args[i].size > TOPIC_MAX_PREFIX_BYTES) {
            return refuse(command, "a prefix may have at most 1024 bytes");
        }
        struct overlap overlap = {command, command->args[i], "an existing", false};
        subscriber_visit(listening_subscriber(command), TOPIC_PREFIX, check_overlap, &overlap);
        overlap.with = "another provided";
        EACH_PREFIX(j, command, i + 1) {
            check_overlap(&overlap, command->args[j]);
        }
        if (overlap.is_found) {
            return false;
        }
    }
    return true;
}

static void set_tracking(struct session *session, struct tracking tracking) {
    struct client *client = session->state;
    struct subscriber *subscriber = client->listening.subscriber;
    counters_subtract(session->server->counters, COUNTER_TRACKING_CLIENTS,
                      client->listening.tracking.is_on);
    counters_add(session->server->counters, COUNTER_TRACKING_CLIENTS, tracking.is_on);
    client->listening.tracking = tracking;
    subscriber_ignore(subscriber, session->id);
    subscriber_remove_all(subscriber, TOPIC_UNHEARD);
    if (tracking.redirect) {
        uint8_t room[NUMBER_INTEGER_BYTES];
        subscriber_add(subscriber, TOPIC_UNHEARD, listening_inbox_name(tracking.redirect, room));
    }
    if (!tracking.is_on) {
        subscriber_remove_all(subscriber, TOPIC_KEY);
        subscriber_remove_all(subscriber, TOPIC_PREFIX);
        listening_update_tracking(client);
    }
}

// A barrier, so that nothing is read before every node knows. Until its answer, tracking that was
// already on keeps its options.
static void turn_on(struct command *command, struct tracking wanted, size_t prefix_count) {
    struct listening *listening = &command->client->listening;
    struct op *sync = command_ops(command, 1);
    if (!sync) {
        return;
    }
    command->request->barrier = true;
    command->request->words[WORD_DETAIL] = listening->tracking.is_on;
    listening->wanted_tracking = wanted;
    if (!listening->tracking.is_on) {
        set_tracking(command->session, wanted);
    }
    bool has_room = listening_update_tracking(command->client);
    EACH_PREFIX(i, command, 3) {
        has_room &= subscriber_add(listening->subscriber, TOPIC_PREFIX, command->args[i]);
    }
    if (wanted.broadcasts && !prefix_count) {
        has_room &= subscriber_add(listening->subscriber, TOPIC_PREFIX, bytes_of(NULL, 0));
    }
    listening->wanted_tracking.is_on = has_room;
    sync->kind = OP_SYNC_TOPICS;
    sync->number = TOPIC_INBOX;
    sync->key.bytes = listening_inbox_name(
        wanted.redirect, buf_must_reserve(&command->request->text, NUMBER_INTEGER_BYTES));
}

void resp_client_tracking(struct command *command) {
    struct tracking wanted = {.is_on = resp_word_is(command->args[2], "on")};
    size_t prefix_count = 0;
    listening_subscriber(command);
    if (!parse(command, &wanted, &prefix_count)) {
        return;
    }
    if (resp_word_is(command->args[2], "off")) {
        set_tracking(command->session, (struct tracking){0});
        command_ok(command);
    } else if (!wanted.is_on) {
        command_syntax_error(command);
    } else if (check_mode(command, &wanted, prefix_count) && check_prefixes(command)) {
        if (wanted.redirect == command->session->id) {
            listening_open_inbox(command);
        }
        turn_on(command, wanted, prefix_count);
    }
}

void resp_reply_tracking(const struct answer *answer) {
    struct tracking wanted = ((struct client *)answer->session->state)->listening.wanted_tracking;
    const struct op_result *sync = &answer->ops->result;
    if (sync->status != OP_OK) {
        resp_put_failure(answer->out, answer->ops, false);
    } else if (!wanted.is_on) {
        resp_put_error(answer->out,
                       "ERR this node's clients may subscribe to at most %d MiB in all",
                       TOPICS_MAX_BYTES >> 20);
    } else if (wanted.redirect && !sync->number) {
        resp_put_error(answer->out, "ERR The client ID you want redirect to does not exist");
    } else {
        set_tracking(answer->session, wanted);
        resp_put_status(answer->out, "OK");
        return;
    }
    if (!answer->detail) {
        set_tracking(answer->session, (struct tracking){0});
    }
}

void resp_client_caching(struct command *command) {
    struct tracking *tracking = tracking_of(command);
    bool is_yes = resp_word_is(command->args[2], "yes");
    if (!tracking->is_on) {
        refuse(command, "CLIENT CACHING can be called only when the client is in tracking mode "
                        "with OPTIN or OPTOUT mode enabled");
    } else if (!is_yes && !resp_word_is(command->args[2], "no")) {
        command_syntax_error(command);
    } else if (is_yes && !tracking->opts_in) {
        refuse(command, "CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.");
    } else if (!is_yes && !tracking->opts_out) {
        refuse(command, "CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.");
    } else {
        // Within a transaction it lasts to the end of that.
        *(command->batch ? &tracking->is_exception : &tracking->next_is_exception) = true;
        command_ok(command);
    }
}

static int64_t shown_redirect(const struct tracking *tracking) {
    return tracking->is_on ? (int64_t)tracking->redirect : -1;
}

void resp_client_getredir(struct command *command) {
    resp_put_integer(command_out(command), shown_redirect(tracking_of(command)));
}

static void put_prefix(void *out, struct bytes prefix) {
    resp_put_bulk(out, prefix);
}

void resp_client_trackinginfo(struct command *command) {
    const struct tracking *tracking = tracking_of(command);
    const char *const flags[] = {
        tracking->is_on ? "on" : "off",
        tracking->broadcasts ? "bcast" : NULL,
        tracking->opts_in ? "optin" : NULL,
        tracking->opts_in && tracking->is_exception ? "caching-yes" : NULL,
        tracking->opts_out ? "optout" : NULL,
        tracking->opts_out && tracking->is_exception ? "caching-no" : NULL,
        tracking->skips_own ? "noloop" : NULL,
        tracking->redirect_is_broken ? "broken_redirect" : NULL,
    };
    struct buf shown = {0};
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (flags[i]) {
            resp_put_text(&shown, flags[i]);
            count++;
        }
    }
    struct buf *out = command_out(command);
    resp_put_map(out, command->resp3, 3);
    resp_put_text(out, "flags");
    resp_put_set(out, command->resp3, count);
    resp_put_items(out, &shown);
    resp_put_named_integer(out, "redirect", shown_redirect(tracking));
    resp_put_text(out, "prefixes");
    resp_put_array(out, subscriber_count(listening_subscriber(command), TOPIC_PREFIX));
    subscriber_visit(listening_subscriber(command), TOPIC_PREFIX, put_prefix, out);
}
