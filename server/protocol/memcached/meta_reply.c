// Answers meta commands. A reply has flags in the order of the request's, so it reads them again.
#include "server/command/mc_number.h"
#include "server/protocol/memcached/meta.h"

#include <inttypes.h>

enum {
    // More than a reply's line holds beyond the key and the opaque, which come from the request.
    LINE_ROOM_BYTES = 256
};

struct meta_reply {
    const struct session *session;
    const struct request *request;
    const struct op *op;
    struct bytes key;  // as it was sent
    int64_t expire_ms; // as the flags so far have left it
};

static uint8_t *put_flag(uint8_t *at, uint8_t letter) {
    at[0] = ' ';
    at[1] = letter;
    return at + 2;
}

// Of N or T, which the parser has checked.
static int64_t expiry_of_flag(const struct meta_reply *reply, struct bytes flag) {
    int64_t exptime = 0;
    mc_parse_exptime(bytes_after(flag, 1), &exptime);
    return mc_expiry_ms(reply->session, exptime);
}

// The flags that only mg has.
static uint8_t *put_get_flag(uint8_t *at, const struct op_result *result, uint8_t letter) {
    switch (letter) {
    case 'f':
        return mc_put_unsigned(put_flag(at, letter), result->flags);
    case 's':
        return number_put_integer(put_flag(at, letter), result->number);
    case 'h':
        return mc_put(put_flag(at, letter), result->bits & MC_WAS_READ ? "1" : "0", 1);
    case 'l': // an item does not record when it was last read
        return mc_put(put_flag(at, letter), "0", 1);
    default:
        return at;
    }
}

// The flags that describe the item, after mg or ma has succeeded.
static uint8_t *put_item_flag(uint8_t *at, struct meta_reply *reply, struct bytes flag) {
    const struct op_result *result = &reply->op->result;
    uint8_t letter = flag.data[0];
    if (letter == 'T' || (letter == 'N' && !(result->bits & OP_FOUND))) {
        reply->expire_ms = expiry_of_flag(reply, flag);
        return at;
    }
    if (letter == 't') {
        return number_put_integer(put_flag(at, letter),
                                  mc_seconds_left(reply->session, reply->expire_ms));
    }
    if (letter == 'c') {
        return mc_put_unsigned(put_flag(at, letter), result->version);
    }
    return reply->request->command == MC_REPLY_META_GET ? put_get_flag(at, result, letter) : at;
}

static uint8_t *put_flags(uint8_t *at, const struct session *session,
                          const struct request *request) {
    const struct op *op = request->ops;
    struct bytes words = request->source;
    struct meta_reply reply = {session, request, op, mc_next_word(&words), op->result.expire_ms};
    bool succeeded = op->result.status == OP_OK;
    for (struct bytes flag = mc_next_word(&words); flag.size; flag = mc_next_word(&words)) {
        if (flag.data[0] == 'O') {
            at = mc_put(mc_put(at, " ", 1), flag.data, flag.size);
        } else if (flag.data[0] == 'k') {
            at = mc_put(put_flag(at, 'k'), reply.key.data, reply.key.size);
            at = request->text.size ? put_flag(at, 'b') : at;
        } else if (request->command == MC_REPLY_META_STORE) {
            if (flag.data[0] == 'c') {
                at = mc_put_unsigned(put_flag(at, 'c'), succeeded ? op->result.version : 0);
            } else if (flag.data[0] == 's') {
                at = mc_put_unsigned(put_flag(at, 's'),
                                     succeeded ? (uint64_t)op->result.number : op->value.size);
            }
        } else if (succeeded && request->command != MC_REPLY_META_DELETE) {
            at = put_item_flag(at, &reply, flag);
        }
    }
    return at;
}

// Writes a reply's first line. With the code VA, `size` is that of the data block.
static void write_line(const struct session *session, const struct request *request,
                       struct output *output, const char *code, size_t size) {
    uint8_t *at = buf_reserve(&output->buf, request->source.size + LINE_ROOM_BYTES);
    if (!at) {
        return;
    }
    at = mc_put(at, code, 2);
    if (code[0] == 'V') {
        at = mc_put_unsigned(mc_put(at, " ", 1), size);
    }
    at = put_flags(at, session, request);
    const struct op_result *result = &request->ops->result;
    if (request->command == MC_REPLY_META_GET && result->status == OP_OK) {
        at = result->bits & MC_WAS_CLAIMED ? put_flag(at, 'Z') : at;
        at = result->bits & MC_IS_STALE ? put_flag(at, 'X') : at;
        at = result->bits & MC_WON ? put_flag(at, 'W') : at;
    }
    mc_end_line(&output->buf, at);
}

static void reply_get(const struct session *session, const struct request *request,
                      struct output *output) {
    const struct op *op = request->ops;
    bool quiet = request->words[0];
    if (op->result.status == OP_OK) {
        bool is_known = request->words[1] && op->version == op->result.version;
        bool with_value = op->options & OP_WANT_VALUE && !is_known;
        write_line(session, request, output, with_value ? "VA" : "HD", op->result.value.size);
        if (with_value) {
            mc_write_block(output, op);
        }
    } else if (mc_first_failure(request, quiet) != OP_OK) {
        // A run of quiet gets is this protocol's multi-get, so only those may be partial.
        mc_write_failure(output, op->result.status);
    } else if (!quiet) {
        write_line(session, request, output, "EN", 0);
    }
}

// The code for ms, md or ma, or NULL for a failure.
static const char *code_of_write(const struct request *request) {
    static const char *const STORE_CODES[] = {
        [MC_STORED] = "HD",    [MC_NOT_STORED] = "NS",   [MC_EXISTS] = "EX",
        [MC_NOT_FOUND] = "NF", [MC_STORE_FAILED] = NULL,
    };
    if (request->command == MC_REPLY_META_STORE) {
        return STORE_CODES[mc_store_outcome(request->ops, (enum mc_store_mode)request->words[1])];
    }
    switch (request->ops->result.status) {
    case OP_OK:
        return "HD";
    case OP_MISS:
        return "NF";
    case OP_CONFLICT:
        return "EX";
    default:
        return NULL;
    }
}

static void reply_write(const struct session *session, const struct request *request,
                        struct output *output) {
    const struct op_result *result = &request->ops->result;
    const char *code = code_of_write(request);
    bool arithmetic = request->command == MC_REPLY_META_NUMBER;
    bool hidden = request->words[0];
    if (!code) {
        mc_write_failure(output, result->status);
    } else if (result->status != OP_OK || (!hidden && !(arithmetic && request->words[1]))) {
        write_line(session, request, output, code, 0);
    } else if (!hidden) {
        uint8_t digits[NUMBER_INTEGER_BYTES];
        struct bytes sum = mc_format_unsigned(digits, (uint64_t)result->number);
        write_line(session, request, output, "VA", sum.size);
        buf_append_bytes(&output->buf, sum);
        buf_append_text(&output->buf, "\r\n");
    }
}

static void reply_debug(const struct session *session, const struct request *request,
                        struct output *output) {
    const struct op *op = request->ops;
    struct bytes words = request->source;
    if (op->result.status == OP_OK) {
        buf_append_text(&output->buf, "ME ");
        buf_append_bytes(&output->buf, mc_next_word(&words));
        buf_printf(&output->buf, " exp=%" PRId64 " cas=%" PRIu64 " cls=1 size=%" PRIu64 "\r\n",
                   mc_seconds_left(session, op->result.expire_ms), op->result.version,
                   op->key.bytes.size + (uint64_t)op->result.number);
    } else if (op->result.status == OP_MISS) {
        buf_append_text(&output->buf, "EN\r\n");
    } else {
        mc_write_failure(output, op->result.status);
    }
}

void mc_reply_meta(const struct session *session, const struct request *request,
                   struct output *output) {
    if (request->command == MC_REPLY_META_GET) {
        reply_get(session, request, output);
    } else if (request->command == MC_REPLY_META_DEBUG) {
        reply_debug(session, request, output);
    } else {
        reply_write(session, request, output);
    }
}
