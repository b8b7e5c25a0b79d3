// The types of key, and the elements of collections.
#include "deploy/ringctl/import/entry.h"

#include "common/util.h"

static const struct key_type types[] = {
    {"string", "STRLEN", "GET %b", .width = 1},
    {"hash", "HLEN", "HGETALL %b", .scan = "HSCAN %b %s COUNT %lld", .add = "HSET", .width = 2},
    {"set", "SCARD", "SMEMBERS %b", .scan = "SSCAN %b %s COUNT %lld", .add = "SADD", .width = 1},
    {"zset", "ZCARD", "ZRANGE %b 0 -1 WITHSCORES", .range = "ZRANGE %b %lld %lld WITHSCORES",
     .add = "ZADD", .width = 2, .score_last = true},
    {"list", "LLEN", "LRANGE %b 0 -1", .range = "LRANGE %b %lld %lld", .add = "RPUSH", .width = 1},
};

const struct key_type *key_type_named(struct bytes name) {
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if (bytes_equal(name, bytes_of_text(types[i].name))) {
            return &types[i];
        }
    }
    return NULL;
}

bool elements_of(const struct key_type *type, const redisReply *reply, struct elements *elements) {
    if (!resp_is_strings(reply) || reply->elements % type->width) {
        return false;
    }
    *elements = (struct elements){type, reply->element, reply->elements};
    return true;
}

size_t elements_bytes(struct elements elements) {
    size_t bytes = 0;
    for (size_t i = 0; i < elements.word_count; i++) {
        bytes += elements.words[i]->len;
    }
    return bytes;
}

size_t elements_largest_word(struct elements elements) {
    size_t largest = 0;
    for (size_t i = 0; i < elements.word_count; i++) {
        largest = MAX_OF(largest, elements.words[i]->len);
    }
    return largest;
}

struct elements elements_take_piece(struct elements *rest) {
    size_t width = rest->type->width;
    struct elements piece = {rest->type, rest->words, 0};
    size_t bytes = 0;
    while (rest->word_count && piece.word_count < PIECE_ELEMENTS * width) {
        bytes += elements_bytes((struct elements){rest->type, rest->words, width});
        if (piece.word_count && bytes > PIECE_BYTES) {
            break;
        }
        piece.word_count += width;
        rest->words += width;
        rest->word_count -= width;
    }
    return piece;
}

void elements_send(struct resp *resp, const struct bytes *head, size_t head_count,
                   struct elements elements) {
    struct bytes *words = must_calloc(head_count + elements.word_count, sizeof(*words));
    memcpy(words, head, head_count * sizeof(*words));
    for (size_t i = 0; i < elements.word_count; i++) {
        words[head_count + i] = resp_bytes(elements.words[elements.type->score_last ? i ^ 1 : i]);
    }
    resp_send_words(resp, words, head_count + elements.word_count);
    free(words);
}
