// memcached's binary protocol: checks each packet against its opcode's row, and makes its request.
#include "common/big_endian.h"
#include "server/protocol/limits.h"
#include "server/protocol/memcached/memcached.h"
#include "server/protocol/memcached/packet.h"
#include "server/protocol/memcached/stats.h"

struct packet {
    struct session *session;
    const struct mc_opcode *row;
    uint8_t opcode;
    uint32_t opaque;
    uint64_t cas;
    size_t body_bytes;
    struct bytes extras, key, value; // their sizes are known before their bytes are here
    enum parse_status status;
};

// Ties a new request, which may be NULL, to its packet. Returns it.
static struct request *adopt(struct packet *packet, struct request *request, enum mc_action action,
                             uint64_t detail) {
    if (!request) {
        packet->status = PARSE_STOP;
        return NULL;
    }
    request->command = (int)action;
    request->words[MC_WORD_OPCODE] = packet->opcode;
    request->words[MC_WORD_OPAQUE] = packet->opaque;
    request->words[MC_WORD_DETAIL] = detail;
    return request;
}

// `value` is a string literal.
static struct request *answer(struct packet *packet, enum mc_status status, const char *value) {
    struct request *request = adopt(packet, request_new(packet->session, 0), MC_DO_ANSWER, status);
    if (request) {
        request->source = bytes_of_text(value);
    }
    return request;
}

static enum mc_store_mode store_mode(const struct packet *packet) {
    enum mc_store_mode mode = (enum mc_store_mode)packet->row->variant;
    return packet->cas && !mc_mode_extends(mode) ? MC_MODE_CAS : mode;
}

static int64_t expiry_at(const struct packet *packet, size_t offset) {
    return mc_expiry_ms(packet->session, (int64_t)big_endian_get(packet->extras.data + offset, 4));
}

// The extras are a delta, an initial value, and an expiry of all ones if a miss is to stay one.
static void prepare_count(const struct packet *packet, struct op *op) {
    op->kind = OP_MC_ARITHMETIC;
    op->options = packet->row->variant | (packet->cas ? OP_IF_VERSION : 0);
    op->number = (int64_t)big_endian_get(packet->extras.data, 8);
    op->extra = (int64_t)big_endian_get(packet->extras.data + 8, 8);
    if (big_endian_get(packet->extras.data + 16, 4) != UINT32_MAX) {
        op->options |= MC_CREATE;
        op->flags = mc_lifetime(packet->session, expiry_at(packet, 16));
    }
}

static void run_on_key(struct packet *packet) {
    enum mc_action action = packet->row->action;
    struct request *request = adopt(packet, request_new(packet->session, 1), action, 0);
    if (!request) {
        return;
    }
    struct op *op = request->ops;
    op->key.bytes = packet->key;
    op->version = packet->cas;
    op->version_is_cas = true;
    switch (action) {
    case MC_DO_GET:
        op->kind = OP_GET;
        op->options = OP_WANT_VALUE;
        break;
    case MC_DO_STORE:
        request->words[MC_WORD_DETAIL] = store_mode(packet);
        op->value = packet->value;
        if (packet->extras.size) {
            op->flags = (uint32_t)big_endian_get(packet->extras.data, 4);
            op->expire_ms = expiry_at(packet, 4);
        }
        mc_prepare_store(op, store_mode(packet));
        break;
    case MC_DO_DELETE:
        op->kind = OP_DELETE;
        op->options = packet->cas ? OP_IF_VERSION : 0;
        break;
    case MC_DO_COUNT:
        prepare_count(packet, op);
        break;
    default:
        mc_prepare_touch(op, expiry_at(packet, 0), action == MC_DO_GET_AND_TOUCH);
    }
}

static void run_stat(struct packet *packet) {
    enum mc_stats_group group = mc_stats_group(packet->key);
    if (group == MC_STATS_UNKNOWN) {
        answer(packet, MC_STATUS_NOT_FOUND, "");
        return;
    }
    struct request *request = adopt(packet, request_new(packet->session, 0), MC_DO_STAT, group);
    if (request) {
        request->barrier = true; // it counts the commands before it, and none after
    }
}

// SASL PLAIN is two names and the password, with a NUL after each name. Any names will do.
static bool authenticate(struct packet *packet) {
    struct bytes rest = packet->value;
    for (int name = 0; name < 2; name++) {
        const uint8_t *end = memchr(rest.data, 0, rest.size);
        if (!end) {
            return false;
        }
        rest = bytes_after(rest, (size_t)(end - rest.data) + 1);
    }
    return bytes_equal(packet->key, bytes_of_text("PLAIN")) &&
           mc_authenticate(packet->session, rest);
}

static void run_sasl(struct packet *packet) {
    if (!packet->session->server->options->secrets.password) {
        // Clients take this to mean that no login is needed.
        answer(packet, MC_STATUS_UNKNOWN_COMMAND, "");
    } else if (packet->row->action == MC_DO_LIST_MECHANISMS) {
        answer(packet, MC_STATUS_OK, "PLAIN");
    } else {
        answer(packet, authenticate(packet) ? MC_STATUS_OK : MC_STATUS_AUTH_ERROR, "Authenticated");
    }
}

static void run_quit(struct packet *packet) {
    struct request *request = answer(packet, MC_STATUS_OK, "");
    if (request) {
        request->close_after = true;
    }
    packet->status = PARSE_STOP;
}

static void run(struct packet *packet) {
    switch (packet->row->action) {
    case MC_DO_FLUSH: {
        int64_t delay = (int64_t)big_endian_get(packet->extras.data, packet->extras.size);
        adopt(packet, mc_request_flush(packet->session, delay), MC_DO_FLUSH, 0);
        break;
    }
    case MC_DO_STAT:
        run_stat(packet);
        break;
    case MC_DO_NOOP:
        answer(packet, MC_STATUS_OK, "");
        break;
    case MC_DO_VERSION:
        answer(packet, MC_STATUS_OK, MC_VERSION);
        break;
    case MC_DO_QUIT:
        run_quit(packet);
        break;
    case MC_DO_LIST_MECHANISMS:
    case MC_DO_AUTHENTICATE:
        run_sasl(packet);
        break;
    default:
        run_on_key(packet);
    }
}

static bool fits_row(const struct packet *packet) {
    unsigned traits = packet->row->traits;
    bool extras_fit = packet->extras.size == packet->row->extras_bytes ||
                      (!packet->extras.size && traits & MC_MAY_LACK_EXTRAS);
    bool key_fits =
        packet->key.size ? traits & (MC_NEEDS_KEY | MC_MAY_HAVE_KEY) : !(traits & MC_NEEDS_KEY);
    size_t most_value_bytes = packet->row->action == MC_DO_STORE ? SIZE_MAX
                              : traits & MC_MAY_HAVE_VALUE       ? LIMIT_UNAUTHENTICATED_BYTES / 2
                                                                 : 0;
    return extras_fit && key_fits && packet->key.size <= LIMIT_MEMCACHED_KEY_BYTES &&
           packet->value.size <= most_value_bytes;
}

// Judges a packet by its header. Answers for a wrong one, and returns false.
static bool admit(struct packet *packet, const uint8_t *header) {
    size_t before_value = packet->extras.size + packet->key.size;
    if (header[0] != PROTOCOL_MEMCACHED_BINARY_FIRST_BYTE || before_value > packet->body_bytes) {
        // Where the next packet starts is anyone's guess.
        answer(packet, MC_STATUS_INVALID, "");
        packet->status = PARSE_STOP;
        return false;
    }
    packet->value.size = packet->body_bytes - before_value;
    if (!packet->session->authenticated && !(packet->row->traits & MC_NEEDS_NO_PASSWORD)) {
        answer(packet, MC_STATUS_AUTH_ERROR, "");
        packet->status = PARSE_STOP;
    } else if (packet->row->action == MC_DO_UNKNOWN) {
        answer(packet, MC_STATUS_UNKNOWN_COMMAND, "");
    } else if (!fits_row(packet)) {
        answer(packet, MC_STATUS_INVALID, "");
    } else {
        return true;
    }
    return false;
}

static enum parse_status parse(struct session *session, struct bytes input, size_t *used) {
    struct mc_session *state = session->state;
    if (input.size && mc_skip(state, input, used)) {
        return PARSE_OK;
    }
    if (input.size < MC_HEADER_BYTES) {
        return PARSE_MORE;
    }
    const uint8_t *header = input.data;
    struct packet packet = {
        .session = session,
        .row = &mc_opcodes[header[1]],
        .opcode = header[1],
        .key.size = big_endian_get(header + 2, 2),
        .extras.size = header[4],
        .body_bytes = big_endian_get(header + 8, 4),
        .opaque = (uint32_t)big_endian_get(header + 12, 4),
        .cas = big_endian_get(header + 16, 8),
    };
    session->last_command = packet.row->name;
    if (!admit(&packet, header)) {
        *used = MC_HEADER_BYTES;
        state->skip_bytes = packet.body_bytes;
        return packet.status;
    }
    bool oversized = packet.row->action == MC_DO_STORE &&
                     packet.value.size > session->server->options->usual_value_bytes;
    size_t skipped = oversized ? packet.value.size : 0;
    size_t size = MC_HEADER_BYTES + (packet.body_bytes - skipped);
    if (input.size < size) {
        session->wanted_bytes = size;
        return PARSE_MORE;
    }
    packet.extras.data = header + MC_HEADER_BYTES;
    packet.key.data = packet.extras.data + packet.extras.size;
    packet.value.data = packet.key.data + packet.key.size;
    if (oversized) {
        adopt(&packet, mc_request_oversized(session, packet.key, store_mode(&packet)), MC_DO_ANSWER,
              MC_STATUS_TOO_LARGE);
    } else {
        run(&packet);
    }
    *used = size;
    state->skip_bytes = skipped;
    return packet.status;
}

const struct protocol protocol_memcached_binary = {
    .name = "memcached binary",
    .state_bytes = sizeof(struct mc_session),
    .parse = parse,
    .reply = mc_binary_reply,
    .refuse = mc_binary_refuse,
    .close = mc_session_close,
};
