// Writes the responses of memcached's binary protocol.
#include "common/big_endian.h"
#include "server/protocol/memcached/packet.h"
#include "server/protocol/memcached/stats.h"

struct binary_reply {
    struct output *output;
    uint8_t opcode;
    uint32_t opaque;
    unsigned traits;
};

// What goes before a response's value.
struct head {
    enum mc_status status;
    uint64_t cas;
    const uint32_t *flags; // the extras, or NULL
    struct bytes key;
    size_t value_bytes;
};

static void write_head(const struct binary_reply *reply, struct head head) {
    uint8_t extras_bytes = head.flags ? 4 : 0;
    uint8_t header[MC_HEADER_BYTES + 4] = {MC_RESPONSE_MAGIC, reply->opcode, [4] = extras_bytes};
    big_endian_put(header + 2, head.key.size, 2);
    big_endian_put(header + 6, head.status, 2);
    big_endian_put(header + 8, extras_bytes + head.key.size + head.value_bytes, 4);
    big_endian_put(header + 12, reply->opaque, 4);
    big_endian_put(header + 16, head.cas, 8);
    big_endian_put(header + MC_HEADER_BYTES, head.flags ? *head.flags : 0, 4);
    buf_append(&reply->output->buf, header, MC_HEADER_BYTES + (size_t)extras_bytes);
    buf_append_bytes(&reply->output->buf, head.key);
}

static void write_packet(const struct binary_reply *reply, struct head head, struct bytes value) {
    head.value_bytes = value.size;
    write_head(reply, head);
    buf_append_bytes(&reply->output->buf, value);
}

static void write_success(const struct binary_reply *reply, uint64_t cas, struct bytes value) {
    if (!(reply->traits & MC_QUIET)) {
        write_packet(reply, (struct head){.cas = cas}, value);
    }
}

static void write_error(const struct binary_reply *reply, enum mc_status status) {
    static const char *const TEXTS[] = {
        [MC_STATUS_NOT_FOUND] = "Not found",
        [MC_STATUS_EXISTS] = "Data exists for key.",
        [MC_STATUS_TOO_LARGE] = "Too large.",
        [MC_STATUS_INVALID] = "Invalid arguments",
        [MC_STATUS_NOT_STORED] = "Not stored.",
        [MC_STATUS_NOT_A_NUMBER] = "Non-numeric server-side value for incr or decr",
        [MC_STATUS_AUTH_ERROR] = "Auth failure.",
        [MC_STATUS_UNKNOWN_COMMAND] = "Unknown command",
        [MC_STATUS_NO_MEMORY] = "Out of memory",
    };
    write_packet(reply, (struct head){.status = status}, bytes_of_text(TEXTS[status]));
}

static void write_failure(const struct binary_reply *reply, enum op_status status) {
    switch (status) {
    case OP_MISS:
        write_error(reply, MC_STATUS_NOT_FOUND);
        break;
    case OP_EXISTS:
    case OP_CONFLICT:
        write_error(reply, MC_STATUS_EXISTS);
        break;
    case OP_NOT_A_NUMBER:
        write_error(reply, MC_STATUS_NOT_A_NUMBER);
        break;
    case OP_TOO_LARGE:
        write_error(reply, MC_STATUS_TOO_LARGE);
        break;
    case OP_NO_MEMORY:
        write_error(reply, MC_STATUS_NO_MEMORY);
        break;
    case OP_WRONG_TYPE:
        write_packet(reply, (struct head){.status = MC_STATUS_INVALID},
                     bytes_of_text(op_status_text(status)));
        break;
    default:
        write_packet(reply, (struct head){.status = MC_STATUS_TEMPORARY_FAILURE},
                     bytes_of_text(op_status_text(status)));
    }
}

// For get and touch, in all their forms.
static void reply_item(const struct binary_reply *reply, const struct request *request) {
    const struct op *op = request->ops;
    bool quiet = reply->traits & MC_QUIET;
    struct bytes key = reply->traits & MC_ECHOES_KEY ? op->key.bytes : bytes_of_text("");
    if (op->result.status == OP_OK) {
        write_head(reply, (struct head){MC_STATUS_OK, op->result.version, &op->result.flags, key,
                                        op->result.value.size});
        output_value(reply->output, op);
    } else if (mc_first_failure(request, quiet) != OP_OK) {
        // A run of quiet gets is this protocol's multi-get, so only those may be partial.
        write_failure(reply, op->result.status);
    } else if (!quiet && key.size) {
        write_head(reply, (struct head){.status = MC_STATUS_NOT_FOUND, .key = key});
    } else if (!quiet) {
        write_error(reply, MC_STATUS_NOT_FOUND);
    }
}

// For a store, a delete or a count.
static void reply_write(const struct binary_reply *reply, const struct request *request) {
    const struct op *op = request->ops;
    enum mc_store_mode mode = (enum mc_store_mode)request->words[MC_WORD_DETAIL];
    if (op->result.status == OP_OK) {
        uint8_t sum[8];
        big_endian_put(sum, (uint64_t)op->result.number, sizeof sum);
        write_success(reply, request->command == MC_DO_DELETE ? 0 : op->result.version,
                      bytes_of(sum, request->command == MC_DO_COUNT ? sizeof sum : 0));
    } else if (mc_mode_extends(mode) && mc_store_outcome(op, mode) == MC_NOT_STORED) {
        write_error(reply, MC_STATUS_NOT_STORED);
    } else {
        write_failure(reply, op->result.status);
    }
}

static void reply_flush(const struct binary_reply *reply, const struct request *request) {
    enum op_status failure = mc_first_failure(request, false);
    if (failure == OP_OK) {
        write_success(reply, 0, bytes_of_text(""));
    } else {
        write_failure(reply, failure);
    }
}

static void write_stat(void *context, const char *name, const char *value) {
    write_packet(context, (struct head){.key = bytes_of_text(name)}, bytes_of_text(value));
}

enum reply_status mc_binary_reply(struct session *session, struct request *request,
                                  struct output *output) {
    uint8_t opcode = (uint8_t)request->words[MC_WORD_OPCODE];
    struct binary_reply reply = {output, opcode, (uint32_t)request->words[MC_WORD_OPAQUE],
                                 mc_opcodes[opcode].traits};
    switch ((enum mc_action)request->command) {
    case MC_DO_GET:
    case MC_DO_GET_AND_TOUCH:
    case MC_DO_TOUCH:
        reply_item(&reply, request);
        break;
    case MC_DO_STORE:
    case MC_DO_DELETE:
    case MC_DO_COUNT:
        reply_write(&reply, request);
        break;
    case MC_DO_FLUSH:
        reply_flush(&reply, request);
        break;
    case MC_DO_STAT:
        mc_stats_write(session, (enum mc_stats_group)request->words[MC_WORD_DETAIL], write_stat,
                       &reply);
        write_stat(&reply, "", "");
        break;
    default:
        if (request->words[MC_WORD_DETAIL] == MC_STATUS_OK) {
            write_success(&reply, 0, request->source);
        } else {
            write_error(&reply, (enum mc_status)request->words[MC_WORD_DETAIL]);
        }
    }
    return REPLY_DONE;
}

void mc_binary_refuse(struct session *session, const char *reason, struct output *output) {
    (void)session;
    write_packet(&(struct binary_reply){.output = output},
                 (struct head){.status = MC_STATUS_TEMPORARY_FAILURE}, bytes_of_text(reason));
}
