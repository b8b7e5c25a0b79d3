// The procedures that move or pop elements across keys: SMOVE, LMOVE, RPOPLPUSH, LMPOP and ZMPOP.
//
// They are made of commands on one key, so they cost what their elements do. A move adds before it
// removes, so a write that is refused loses nothing.
#include "common/util.h"
#include "server/protocol/resp/collections.h"
#include "server/protocol/resp/procedure.h"

#define WORD(text) bytes_of_text(text)
#define RUN(command, reply, ...)                                                                   \
    run(command, reply, (struct bytes[]){__VA_ARGS__}, COUNT_OF(((struct bytes[]){__VA_ARGS__})))

// Runs a command, whose reply replaces `reply`. Returns false if the procedure has been stopped, or
// if that reply is an error, which is then the procedure's too.
static bool run(struct command *command, struct buf *reply, const struct bytes *args,
                size_t count) {
    reply->size = 0;
    if (!procedure_call(command, args, count, command->resp3, reply)) {
        return false;
    }
    if (reply->failed || bytes_start_with(buf_bytes(reply), "-")) {
        resp_put_items(command_out(command), reply);
        return false;
    }
    return true;
}

static bool is_zero(const struct buf *reply) {
    return bytes_start_with(buf_bytes(reply), ":0");
}

// Returns false if there is no reply to add.
static bool move_member(struct command *command, struct buf *reply, bool *is_member) {
    struct bytes source = command->args[1];
    struct bytes target = command->args[2];
    struct bytes member = command->args[3];
    if (!RUN(command, reply, WORD("sismember"), source, member)) {
        return false;
    }
    *is_member = !is_zero(reply);
    if (bytes_equal(source, target)) {
        return true;
    }
    if (*is_member) {
        return RUN(command, reply, WORD("sadd"), target, member) &&
               RUN(command, reply, WORD("srem"), source, member);
    }
    // The target's type matters only if the source exists.
    return RUN(command, reply, WORD("scard"), source) &&
           (is_zero(reply) || RUN(command, reply, WORD("scard"), target));
}

void resp_smove(struct command *command) {
    struct buf reply = {0};
    bool is_member = false;
    if (move_member(command, &reply, &is_member)) {
        resp_put_integer(command_out(command), is_member);
    }
    buf_free(&reply);
}

// Reads an argument that is one of two words.
static bool parse_choice(const struct arguments *args, size_t index, const char *first,
                         const char *second, bool *is_first) {
    *is_first = argument_is(args, index, first);
    return *is_first || argument_is(args, index, second) || arguments_fail_syntax(args);
}

void resp_lmove(struct command *command) {
    struct arguments args = command_arguments(command, 3);
    bool from_left = false;
    bool to_left = true;
    if (args.count && !(parse_choice(&args, 0, "left", "right", &from_left) &&
                        parse_choice(&args, 1, "left", "right", &to_left))) {
        return;
    }
    struct bytes source = command->args[1];
    struct buf found = {0};
    struct buf reply = {0};
    if (RUN(command, &found, WORD("lindex"), source, WORD(from_left ? "0" : "-1"))) {
        struct bytes rest = buf_bytes(&found);
        struct bytes element;
        if (!arguments_take_bulk(&rest, &element) ||
            (RUN(command, &reply, WORD(to_left ? "lpush" : "rpush"), command->args[2], element) &&
             RUN(command, &reply, WORD("ltrim"), source, WORD(from_left ? "1" : "0"),
                 WORD(from_left ? "-1" : "-2")))) {
            resp_put_items(command_out(command), &found);
        }
    }
    buf_free(&found);
    buf_free(&reply);
}

// What LMPOP and ZMPOP differ in.
struct pop_words {
    const char *ends[2];
    const char *commands[2];
    bool has_scores;
};

static bool parse_pop(const struct arguments *args, const struct pop_words *words, size_t *keys,
                      bool *is_first_end, struct bytes *count) {
    int64_t number = 0;
    if (!argument_at_least(args, 0, 1, &number, "numkeys should be greater than 0")) {
        return false;
    }
    *keys = (size_t)number;
    if (!parse_choice(args, *keys + 1, words->ends[0], words->ends[1], is_first_end)) {
        return false;
    }
    size_t index = *keys + 2;
    if (index + 1 < args->count && argument_is(args, index, "count")) {
        if (!argument_at_least(args, index + 1, 1, &number, "count should be greater than 0")) {
            return false;
        }
        *count = args->at[index + 1];
        index += 2;
    }
    return index == args->count || arguments_fail_syntax(args);
}

// ZMPOP gives each member and its score as an array even in RESP2, where ZPOPMIN's reply is flat.
static void put_in_pairs(struct buf *out, struct bytes flat) {
    const uint8_t *line_end = memchr(flat.data, '\n', flat.size);
    struct bytes rest = bytes_after(flat, line_end ? (size_t)(line_end + 1 - flat.data) : 0);
    size_t start = out->size;
    size_t pairs = 0;
    for (struct bytes name, score;
         arguments_take_bulk(&rest, &name) && arguments_take_bulk(&rest, &score); pairs++) {
        resp_put_array(out, 2);
        resp_put_bulk(out, name);
        resp_put_bulk(out, score);
    }
    resp_wrap_in_array(out, start, pairs);
}

static bool has_elements(struct bytes reply) {
    return bytes_start_with(reply, "*") && !bytes_start_with(reply, "*0") &&
           !bytes_start_with(reply, "*-");
}

static void pop_from_first(struct command *command, const struct pop_words *words) {
    struct arguments args = command_arguments(command, 1);
    size_t keys = 0;
    bool is_first_end = false;
    struct bytes count = WORD("1");
    if (!parse_pop(&args, words, &keys, &is_first_end, &count)) {
        return;
    }
    struct buf *out = command_out(command);
    struct buf reply = {0};
    struct bytes pop = WORD(words->commands[!is_first_end]);
    for (size_t i = 1; RUN(command, &reply, pop, args.at[i], count); i++) {
        if (has_elements(buf_bytes(&reply))) {
            resp_put_array(out, 2);
            resp_put_bulk(out, args.at[i]);
            (words->has_scores && !command->resp3 ? put_in_pairs
                                                  : buf_append_bytes)(out, buf_bytes(&reply));
            break;
        }
        if (i == keys) {
            resp_put_null_array(out, command->resp3);
            break;
        }
    }
    buf_free(&reply);
}

void resp_lmpop(struct command *command) {
    pop_from_first(command, &(struct pop_words){{"left", "right"}, {"lpop", "rpop"}, false});
}

void resp_zmpop(struct command *command) {
    pop_from_first(command, &(struct pop_words){{"min", "max"}, {"zpopmin", "zpopmax"}, true});
}
