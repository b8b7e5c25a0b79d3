// Parses and answers get, set, delete, touch, incr and the like.
#include "server/protocol/memcached/classic.h"

#include "server/command/mc_number.h"
#include "server/protocol/limits.h"

// Returns the error to answer with, or NULL.
static const char *count_keys(struct bytes words, size_t *count) {
    for (struct bytes key = mc_next_word(&words); key.size; key = mc_next_word(&words)) {
        if (key.size > LIMIT_MEMCACHED_KEY_BYTES) {
            return MC_BAD_FORMAT;
        }
        ++*count;
    }
    return *count > LIMIT_ARGUMENTS ? "CLIENT_ERROR too many keys in one request" : NULL;
}

void mc_parse_get(struct mc_line *line) {
    bool touch = line->variant & MC_GET_TOUCH;
    struct bytes first = mc_next_word(&line->words);
    int64_t exptime = 0;
    size_t count = !touch;
    const char *error = count_keys(line->words, &count);
    if (!first.size) {
        error = "ERROR";
    } else if (touch && !mc_parse_exptime(first, &exptime)) {
        error = MC_BAD_EXPIRY;
    } else if (first.size > LIMIT_MEMCACHED_KEY_BYTES) {
        error = MC_BAD_FORMAT;
    }
    if (error) {
        mc_line_say(line, error);
        return;
    }
    struct request *request = mc_line_request(line, MC_REPLY_VALUES, count);
    if (!request) {
        return;
    }
    request->words[0] = line->variant & MC_GET_CAS;
    for (size_t i = 0; i < count; i++) {
        struct op *op = &request->ops[i];
        op->key.bytes = i || touch ? mc_next_word(&line->words) : first;
        op->version_is_cas = line->variant & MC_GET_CAS;
        if (touch) {
            mc_prepare_touch(op, mc_expiry_ms(line->session, exptime), true);
        } else {
            op->kind = OP_GET;
            op->options = OP_WANT_VALUE;
        }
    }
}

static void write_value(struct output *output, const struct op *op, bool with_cas) {
    uint8_t *at = buf_reserve(&output->buf, op->key.bytes.size + 80);
    if (!at) {
        return;
    }
    at = mc_put(at, "VALUE ", 6);
    at = mc_put(at, op->key.bytes.data, op->key.bytes.size);
    at = mc_put_unsigned(mc_put(at, " ", 1), op->result.flags);
    at = mc_put_unsigned(mc_put(at, " ", 1), op->result.value.size);
    if (with_cas) {
        at = mc_put_unsigned(mc_put(at, " ", 1), op->result.version);
    }
    mc_end_line(&output->buf, at);
    mc_write_block(output, op);
}

void mc_reply_values(const struct request *request, struct output *output) {
    enum op_status failure = mc_first_failure(request, request->op_count > 1);
    if (failure != OP_OK) {
        mc_write_failure(output, failure);
        return;
    }
    for (size_t i = 0; i < request->op_count; i++) {
        if (request->ops[i].result.status == OP_OK) {
            write_value(output, &request->ops[i], request->words[0]);
        }
    }
    buf_append_text(&output->buf, "END\r\n");
}

// <key> <flags> <exptime> <bytes> [<cas>] [noreply]
void mc_parse_store(struct mc_line *line) {
    enum mc_store_mode mode = (enum mc_store_mode)line->variant;
    struct bytes words[6];
    int least = mode == MC_MODE_CAS ? 5 : 4;
    if (mc_line_split(line, words, least, least + 1) < 0) {
        return;
    }
    size_t size = 0;
    uint64_t flags = 0;
    uint64_t cas = 0;
    int64_t exptime = 0;
    struct bytes value;
    if (!mc_parse_block_size(words[3], &size)) {
        mc_line_say(line, MC_BAD_FORMAT);
    } else if (words[0].size > LIMIT_MEMCACHED_KEY_BYTES || !mc_parse_unsigned(words[1], &flags) ||
               flags > UINT32_MAX || !mc_parse_exptime(words[2], &exptime) ||
               (mode == MC_MODE_CAS && !mc_parse_unsigned(words[4], &cas))) {
        mc_line_refuse_block(line, size, MC_BAD_FORMAT);
    } else if (size > line->session->server->options->usual_value_bytes) {
        mc_line_refuse_oversized(line, size, words[0], mode);
    } else if (mc_line_take_block(line, size, &value)) {
        struct request *request = mc_line_request(line, MC_REPLY_STORE, 1);
        if (request) {
            struct op *op = request->ops;
            request->words[0] = mode;
            op->key.bytes = words[0];
            op->value = value;
            op->flags = (uint32_t)flags;
            op->version = cas;
            op->version_is_cas = mode == MC_MODE_CAS;
            op->expire_ms = mc_expiry_ms(line->session, exptime);
            mc_prepare_store(op, mode);
        }
    }
}

void mc_reply_store(const struct request *request, struct output *output) {
    switch (mc_store_outcome(request->ops, (enum mc_store_mode)request->words[0])) {
    case MC_STORED:
        buf_append_text(&output->buf, "STORED\r\n");
        break;
    case MC_NOT_STORED:
        buf_append_text(&output->buf, "NOT_STORED\r\n");
        break;
    case MC_EXISTS:
        buf_append_text(&output->buf, "EXISTS\r\n");
        break;
    case MC_NOT_FOUND:
        buf_append_text(&output->buf, "NOT_FOUND\r\n");
        break;
    case MC_STORE_FAILED:
        mc_write_failure(output, request->ops->result.status);
        break;
    }
}

// Queues one operation on `key`, unless the key is too long or there is another `error`.
static struct request *request_on_key(struct mc_line *line, enum mc_reply reply, struct bytes key,
                                      const char *error) {
    if (error || key.size > LIMIT_MEMCACHED_KEY_BYTES) {
        mc_line_say(line, key.size > LIMIT_MEMCACHED_KEY_BYTES ? MC_BAD_FORMAT : error);
        return NULL;
    }
    struct request *request = mc_line_request(line, reply, 1);
    if (request) {
        request->ops->key.bytes = key;
    }
    return request;
}

// <key> [0] [noreply], where the 0 is what remains of a hold time
void mc_parse_delete(struct mc_line *line) {
    struct bytes words[3];
    int count = mc_line_split(line, words, 1, 3);
    if (count < 0) {
        return;
    }
    line->noreply &= count > 1;
    bool has_zero = count > 1 && bytes_equal(words[1], bytes_of_text("0"));
    if (count != 1 + has_zero + line->noreply) {
        mc_line_say(line, MC_BAD_FORMAT ".  Usage: delete <key> [noreply]");
        return;
    }
    struct request *request = request_on_key(line, MC_REPLY_FOUND, words[0], NULL);
    if (request) {
        request->source = bytes_of_text("DELETED\r\n");
        request->ops->kind = OP_DELETE;
    }
}

// <key> <exptime> [noreply]
void mc_parse_touch(struct mc_line *line) {
    struct bytes words[3];
    if (mc_line_split(line, words, 2, 3) < 0) {
        return;
    }
    int64_t exptime = 0;
    const char *error = mc_parse_exptime(words[1], &exptime) ? NULL : MC_BAD_EXPIRY;
    struct request *request = request_on_key(line, MC_REPLY_FOUND, words[0], error);
    if (request) {
        request->source = bytes_of_text("TOUCHED\r\n");
        mc_prepare_touch(request->ops, mc_expiry_ms(line->session, exptime), false);
    }
}

// <key> <delta> [noreply]
void mc_parse_arithmetic(struct mc_line *line) {
    struct bytes words[3];
    if (mc_line_split(line, words, 2, 3) < 0) {
        return;
    }
    uint64_t delta = 0;
    const char *error =
        mc_parse_unsigned(words[1], &delta) ? NULL : "CLIENT_ERROR invalid numeric delta argument";
    struct request *request = request_on_key(line, MC_REPLY_NUMBER, words[0], error);
    if (request) {
        request->ops->kind = OP_MC_ARITHMETIC;
        request->ops->options = (uint32_t)line->variant;
        request->ops->number = (int64_t)delta;
    }
}

// Answers for a request that did not succeed, and returns whether it did.
static bool succeeded(const struct request *request, struct output *output) {
    enum op_status failure = mc_first_failure(request, false);
    if (failure != OP_OK) {
        mc_write_failure(output, failure);
        return false;
    }
    if (request->ops->result.status == OP_MISS) {
        buf_append_text(&output->buf, "NOT_FOUND\r\n");
        return false;
    }
    return true;
}

void mc_reply_found(const struct request *request, struct output *output) {
    if (succeeded(request, output)) {
        buf_append_bytes(&output->buf, request->source);
    }
}

void mc_reply_number(const struct request *request, struct output *output) {
    if (succeeded(request, output)) {
        uint8_t *at = buf_reserve(&output->buf, NUMBER_INTEGER_BYTES + 2);
        if (at) {
            mc_end_line(&output->buf, mc_put_unsigned(at, (uint64_t)request->ops->result.number));
        }
    }
}
