// Turns mg, ms, md, ma and me into operations.
#include "server/protocol/memcached/meta.h"

#include "server/protocol/memcached/meta_flags.h"

#define LONG_OPAQUE "CLIENT_ERROR opaque token too long"

struct meta {
    struct bytes source; // the line from the key on
    struct bytes key;    // as it was sent
    struct mc_flags flags;
    struct mc_decoded_key decoded_key;
};

// Returns the error to answer with, or NULL.
static const char *take_key(struct mc_line *line, struct meta *meta) {
    meta->source = line->words;
    meta->key = mc_next_word(&line->words);
    if (!meta->key.size) {
        return "ERROR";
    }
    return meta->key.size > LIMIT_MEMCACHED_KEY_BYTES ? MC_BAD_FORMAT : NULL;
}

static const char *take_flags(struct mc_line *line, struct meta *meta) {
    return mc_read_flags(line->session, meta->key, line->words, &meta->flags, &meta->decoded_key);
}

// Takes the key and the flags, or answers and returns false. `flag_error` may be NULL; otherwise it
// is the one answer that the command has for any wrong flag.
static bool take_all(struct mc_line *line, struct meta *meta, const char *flag_error) {
    const char *error = take_key(line, meta);
    if (!error) {
        error = take_flags(line, meta);
        error = error && flag_error ? flag_error : error;
    }
    if (!error && meta->flags.long_opaque) {
        error = LONG_OPAQUE;
    }
    if (error) {
        mc_line_say(line, error);
    }
    return !error;
}

// Gives the request's operation its key. One that was decoded has to outlive the parse.
static void keep_key(struct mc_line *line, struct request *request, const struct meta *meta) {
    request->ops->key.bytes = meta->flags.key;
    if (!mc_has_flag(&meta->flags, 'b')) {
        return;
    }
    buf_append_bytes(&request->text, meta->flags.key);
    request->ops->key.bytes = buf_bytes(&request->text);
    if (request->text.failed) {
        request->op_count = 0;
        request->command = MC_REPLY_LINE;
        request->source = bytes_of_text("SERVER_ERROR out of memory");
        line->status = PARSE_STOP;
    }
}

static struct request *request_meta(struct mc_line *line, const struct meta *meta,
                                    enum mc_reply reply) {
    struct request *request = mc_line_request(line, reply, 1);
    if (request) {
        request->source = meta->source;
        request->words[0] = mc_has_flag(&meta->flags, 'q');
        request->ops->version = meta->flags.cas;
        request->ops->version_is_cas = true;
        request->ops->new_cas = meta->flags.new_cas;
        request->ops->expire_ms = meta->flags.expire_ms;
        keep_key(line, request, meta);
    }
    return request;
}

static uint32_t option_if(const struct mc_flags *flags, char letter, uint32_t option) {
    return mc_has_flag(flags, letter) ? option : 0;
}

void mc_parse_meta_get(struct mc_line *line) {
    struct meta meta;
    struct request *request =
        take_all(line, &meta, NULL) ? request_meta(line, &meta, MC_REPLY_META_GET) : NULL;
    if (!request) {
        return;
    }
    const struct mc_flags *flags = &meta.flags;
    struct op *op = request->ops;
    request->words[1] = mc_has_flag(flags, 'C');
    op->kind = OP_MC_GET;
    op->options = option_if(flags, 'v', OP_WANT_VALUE) | option_if(flags, 'u', OP_PEEK) |
                  option_if(flags, 'N', MC_CREATE) | option_if(flags, 'T', MC_SET_EXPIRY) |
                  option_if(flags, 'h', MC_ASK_WAS_READ);
    if (mc_has_flag(flags, 'N')) {
        op->flags = mc_lifetime(line->session, flags->created_ms);
        op->options |= option_if(flags, 'E', OP_SET_CAS); // nothing else in mg changes the token
    }
    if (flags->refill_ms > 0) {
        op->extra = flags->refill_ms - line->session->now_ms;
        op->options |= flags->refill_first ? MC_REFILL_FIRST : 0;
    }
}

static bool read_store_mode(const struct mc_flags *flags, enum mc_store_mode *mode) {
    bool has_cas = mc_has_flag(flags, 'C');
    switch (flags->mode) {
    case 0:
    case 'S':
        *mode = has_cas ? MC_MODE_CAS : MC_MODE_SET;
        return true;
    case 'R':
        *mode = has_cas ? MC_MODE_CAS : MC_MODE_REPLACE;
        return true;
    case 'E':
        *mode = MC_MODE_ADD;
        return true;
    case 'A':
        *mode = MC_MODE_APPEND;
        return true;
    case 'P':
        *mode = MC_MODE_PREPEND;
        return true;
    default:
        return false;
    }
}

static void request_store(struct mc_line *line, const struct meta *meta, enum mc_store_mode mode,
                          struct bytes value) {
    struct request *request = request_meta(line, meta, MC_REPLY_META_STORE);
    if (!request) {
        return;
    }
    const struct mc_flags *flags = &meta->flags;
    struct op *op = request->ops;
    request->words[1] = mode;
    op->value = value;
    op->flags = flags->client;
    if (mode == MC_MODE_CAS && mc_has_flag(flags, 'I')) {
        op->kind = OP_MC_STORE;
        op->options = MC_INVALIDATE;
    } else if (mc_mode_extends(mode) && (mc_has_flag(flags, 'N') || mc_has_flag(flags, 'E'))) {
        op->kind = OP_MC_STORE;
        op->options = (mode == MC_MODE_APPEND ? MC_APPEND : MC_PREPEND) |
                      (flags->cas ? OP_IF_VERSION : 0) | option_if(flags, 'N', MC_CREATE);
        op->expire_ms = flags->vivify_ms;
    } else {
        mc_prepare_store(op, mode);
    }
    op->options |= option_if(flags, 'E', OP_SET_CAS);
}

void mc_parse_meta_store(struct mc_line *line) {
    struct meta meta;
    size_t size = 0;
    const char *error = take_key(line, &meta);
    if (!mc_parse_block_size(mc_next_word(&line->words), &size)) {
        mc_line_say(line, error ? error : MC_BAD_FORMAT);
        return;
    }
    enum mc_store_mode mode = MC_MODE_SET;
    error = error ? error : take_flags(line, &meta);
    if (!error && !read_store_mode(&meta.flags, &mode)) {
        error = "CLIENT_ERROR invalid mode for ms M token";
    }
    struct bytes value;
    if (error || meta.flags.long_opaque) {
        mc_line_refuse_block(line, size, error ? error : LONG_OPAQUE);
    } else if (size > line->session->server->options->usual_value_bytes) {
        struct request *request = mc_line_refuse_oversized(line, size, meta.key, mode);
        if (request && request->op_count) {
            keep_key(line, request, &meta);
        }
    } else if (mc_line_take_block(line, size, &value)) {
        request_store(line, &meta, mode, value);
    }
}

void mc_parse_meta_delete(struct mc_line *line) {
    struct meta meta;
    struct request *request =
        take_all(line, &meta, NULL) ? request_meta(line, &meta, MC_REPLY_META_DELETE) : NULL;
    if (!request) {
        return;
    }
    const struct mc_flags *flags = &meta.flags;
    struct op *op = request->ops;
    op->kind = OP_DELETE;
    op->options = option_if(flags, 'C', OP_IF_VERSION);
    if (mc_has_flag(flags, 'I') || mc_has_flag(flags, 'x')) {
        op->kind = OP_MC_DELETE;
        op->options |= option_if(flags, 'T', MC_SET_EXPIRY) | option_if(flags, 'E', OP_SET_CAS);
    }
    if (mc_has_flag(flags, 'x')) {
        op->options |= MC_EMPTY | option_if(flags, 'I', MC_INVALIDATE);
        op->flags = flags->client;
    }
}

void mc_parse_meta_arithmetic(struct mc_line *line) {
    struct meta meta;
    if (!take_all(line, &meta, "CLIENT_ERROR invalid or duplicate flag")) {
        return;
    }
    const struct mc_flags *flags = &meta.flags;
    bool subtract = flags->mode == 'D' || flags->mode == '-';
    if (!subtract && flags->mode && flags->mode != 'I' && flags->mode != '+') {
        mc_line_say(line, "CLIENT_ERROR invalid mode for ma M token");
        return;
    }
    struct request *request = request_meta(line, &meta, MC_REPLY_META_NUMBER);
    if (!request) {
        return;
    }
    struct op *op = request->ops;
    request->words[1] = mc_has_flag(flags, 'v');
    op->kind = OP_MC_ARITHMETIC;
    op->options = (subtract ? MC_SUBTRACT : 0) | (flags->cas ? OP_IF_VERSION : 0) |
                  option_if(flags, 'N', MC_CREATE) | option_if(flags, 'T', MC_SET_EXPIRY) |
                  option_if(flags, 'E', OP_SET_CAS);
    op->number = mc_has_flag(flags, 'D') ? (int64_t)flags->delta : 1;
    op->extra = (int64_t)flags->initial;
    op->flags = mc_lifetime(line->session, flags->created_ms);
}

void mc_parse_meta_debug(struct mc_line *line) {
    struct meta meta;
    const char *error = take_key(line, &meta);
    // Its only flag is b, and it ignores anything else.
    line->words = mc_next_word(&line->words);
    if (!bytes_equal(line->words, bytes_of_text("b"))) {
        line->words.size = 0;
    }
    if (error || take_flags(line, &meta)) {
        mc_line_say(line, MC_BAD_FORMAT);
        return;
    }
    struct request *request = request_meta(line, &meta, MC_REPLY_META_DEBUG);
    if (request) {
        request->ops->kind = OP_GET;
        request->ops->options = OP_PEEK;
    }
}
