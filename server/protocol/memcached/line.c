// Reads the words and the data block of a text command, and answers those that are wrong.
#include "server/protocol/memcached/line.h"

#include "server/command/mc_number.h"

int mc_line_split(struct mc_line *line, struct bytes *words, int least, int most) {
    int count = 0;
    struct bytes word = mc_next_word(&line->words);
    for (; word.size && count < most; word = mc_next_word(&line->words)) {
        words[count++] = word;
    }
    if (word.size || count < least) {
        mc_line_say(line, "ERROR");
        return -1;
    }
    line->noreply = count && bytes_equal(words[count - 1], bytes_of_text("noreply"));
    return count;
}

void mc_line_say(struct mc_line *line, const char *text) {
    struct request *request = mc_line_request(line, MC_REPLY_LINE, 0);
    if (request) {
        request->source = bytes_of_text(text);
    }
}

// pylibmc sends -1 as 4294967295. memcached reads all that is above 2^31 as negative, but that
// would end Unix times in 2038, so here only the top of the range is.
bool mc_parse_exptime(struct bytes word, int64_t *exptime) {
    if (!mc_parse_signed(word, exptime)) {
        return false;
    }
    if (*exptime <= UINT32_MAX && *exptime > UINT32_MAX - MC_LONGEST_RELATIVE_S) {
        *exptime = -1;
    }
    return true;
}

bool mc_parse_block_size(struct bytes word, size_t *size) {
    uint64_t number = 0;
    bool valid = mc_parse_unsigned(word, &number) && number <= INT32_MAX - 2;
    *size = (size_t)number;
    return valid;
}

bool mc_line_take_block(struct mc_line *line, size_t size, struct bytes *block) {
    line->used += size + 2;
    if (line->after.size < size + 2) {
        line->session->wanted_bytes = line->used;
        line->status = PARSE_MORE;
        return false;
    }
    if (memcmp(line->after.data + size, "\r\n", 2) != 0) {
        mc_line_say(line, "CLIENT_ERROR bad data chunk");
        return false;
    }
    *block = bytes_of(line->after.data, size);
    return true;
}

static void skip_block(struct mc_line *line, size_t size) {
    struct mc_session *state = line->session->state;
    state->skip_bytes = size + 2;
}

void mc_line_refuse_block(struct mc_line *line, size_t size, const char *error) {
    skip_block(line, size);
    mc_line_say(line, error);
}

struct request *mc_line_refuse_oversized(struct mc_line *line, size_t size, struct bytes key,
                                         enum mc_store_mode mode) {
    skip_block(line, size);
    struct request *request =
        mc_line_adopt(line, mc_request_oversized(line->session, key, mode), MC_REPLY_LINE);
    if (request) {
        request->source = bytes_of_text(MC_TOO_LARGE);
    }
    return request;
}

void mc_write_failure(struct output *output, enum op_status status) {
    struct buf *out = &output->buf;
    // libmemcached knows these three by their exact words.
    switch (status) {
    case OP_TOO_LARGE:
        buf_append_text(out, MC_TOO_LARGE);
        break;
    case OP_NO_MEMORY:
        buf_append_text(out, "SERVER_ERROR out of memory storing object");
        break;
    case OP_NOT_A_NUMBER:
        buf_append_text(out, "CLIENT_ERROR cannot increment or decrement non-numeric value");
        break;
    default:
        buf_append_text(out, status == OP_WRONG_TYPE ? "CLIENT_ERROR " : "SERVER_ERROR ");
        buf_append_text(out, op_status_text(status));
    }
    buf_append_text(out, "\r\n");
}
