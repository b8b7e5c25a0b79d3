// A command line of the text protocol, and what its commands use to read it and to answer.
// Only for server/protocol/memcached/.
#pragma once

#include "server/protocol/memcached/dialect.h"

#define MC_BAD_FORMAT "CLIENT_ERROR bad command line format"
#define MC_BAD_EXPIRY "CLIENT_ERROR invalid exptime argument"
#define MC_TOO_LARGE "SERVER_ERROR object too large for cache"

struct mc_line {
    struct session *session;
    struct bytes words;       // what is left of the line, without its end
    struct bytes after;       // the input that follows the line
    int variant;              // from the command's row
    bool noreply;             // the client wants no answer, not even an error
    size_t used;              // of the input: the line, and its data block once that is taken
    enum parse_status status; // PARSE_OK unless the command changes it
};

// request.command: which function writes the reply. `source` and `words` are as each says.
enum mc_reply {
    MC_REPLY_LINE,           // `source`, and an end of line
    MC_REPLY_WRONG_PROTOCOL, // words[0]: its protocol
    MC_REPLY_SILENT,         // nothing
    MC_REPLY_VALUES,         // words[0]: whether to give CAS tokens
    MC_REPLY_STORE,          // words[0]: the mc_store_mode
    MC_REPLY_FOUND,          // `source` if it succeeded, and NOT_FOUND for a miss
    MC_REPLY_NUMBER,
    MC_REPLY_STATS, // words[0]: the mc_stats_group
    // For these, `source` is the key and the flags, and words[0] whether it is quiet.
    MC_REPLY_META_GET,   // words[1]: whether the client has the value of the token in `version`
    MC_REPLY_META_STORE, // words[1]: the mc_store_mode
    MC_REPLY_META_DELETE,
    MC_REPLY_META_NUMBER, // words[1]: whether to give the value
    MC_REPLY_META_DEBUG,
};

// Takes the first word off `words`. It is empty if there is none.
static inline struct bytes mc_next_word(struct bytes *words) {
    const uint8_t *start = words->data;
    const uint8_t *end = start + words->size;
    while (start < end && *start == ' ') {
        start++;
    }
    const uint8_t *stop = start;
    while (stop < end && *stop != ' ') {
        stop++;
    }
    *words = bytes_of(stop, (size_t)(end - stop));
    return bytes_of(start, (size_t)(stop - start));
}

// Takes `least` to `most` words, the rest of the line, and notes whether the last is "noreply".
// Returns how many, or -1 after answering that there are too few or too many.
int mc_line_split(struct mc_line *line, struct bytes *words, int least, int most);

// Gives a new request, which may be NULL, its reply. Returns it.
static inline struct request *mc_line_adopt(struct mc_line *line, struct request *request,
                                            enum mc_reply reply) {
    if (request) {
        request->command = (int)(line->noreply ? MC_REPLY_SILENT : reply);
    } else {
        line->status = PARSE_STOP;
    }
    return request;
}

// Queues a request. Returns NULL when memory has run out, and then the command just returns.
static inline struct request *mc_line_request(struct mc_line *line, enum mc_reply reply,
                                              size_t op_count) {
    return mc_line_adopt(line, request_new(line->session, op_count), reply);
}

// Answers with a string literal, in its turn.
void mc_line_say(struct mc_line *line, const char *text);

// Reads an expiry, for mc_expiry_ms.
bool mc_parse_exptime(struct bytes word, int64_t *exptime);

// Reads the size of a data block.
bool mc_parse_block_size(struct bytes word, size_t *size);

// Takes the data block after the line. Returns false if it is not all here yet, or after answering
// that it does not end where it should.
bool mc_line_take_block(struct mc_line *line, size_t size, struct bytes *block);

// Answers with `error`, and drops the data block as it arrives, so that it never runs as commands.
void mc_line_refuse_block(struct mc_line *line, size_t size, const char *error);

// The same for a block over the limit. Returns the request, as mc_request_oversized does.
struct request *mc_line_refuse_oversized(struct mc_line *line, size_t size, struct bytes key,
                                         enum mc_store_mode mode);

// Writes the line for an operation that failed.
void mc_write_failure(struct output *output, enum op_status status);

// Writes a data block: the operation's value, and an end of line.
static inline void mc_write_block(struct output *output, const struct op *op) {
    output_value(output, op);
    buf_append(&output->buf, "\r\n", 2);
}

// Copies bytes into reserved room. Returns the place after them.
static inline uint8_t *mc_put(uint8_t *at, const void *data, size_t size) {
    memcpy(at, data, size);
    return at + size;
}

// Ends a line that was written into room from buf_reserve, up to `at`.
static inline void mc_end_line(struct buf *buf, uint8_t *at) {
    buf->size = (size_t)(mc_put(at, "\r\n", 2) - buf->data);
}
