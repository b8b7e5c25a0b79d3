// Writes or measures the elements of a reply.
#include "server/command/listing.h"

#include "server/command/op.h"

enum {
    LEAST_FRAMING_BYTES = 6, // of a bulk string
    MOST_FRAMING_BYTES = 12,
    LEAST_SCORE_BYTES = 4, // with its framing
    MOST_SCORE_BYTES = 32,
};

void listing_open(struct listing *listing, enum listing_shape shape, size_t count) {
    bool is_flat = shape > SHOW_VALUE && !(shape == SHOW_PAIR && listing->resp3);
    resp_put_array(listing->out, is_flat ? 2 * count : count);
}

static void measure_string(struct listing *listing, struct bytes string) {
    listing->least_unwritten_bytes += string.size + LEAST_FRAMING_BYTES;
    listing->most_unwritten_bytes += string.size + MOST_FRAMING_BYTES;
}

static void add_string(struct listing *listing, struct bytes string) {
    if (listing->most_unwritten_bytes || listing->out->size + string.size > listing->limit_bytes) {
        measure_string(listing, string);
    } else {
        resp_put_bulk(listing->out, string);
    }
}

static void add_score(struct listing *listing, bool as_double, double score) {
    if (listing->most_unwritten_bytes || listing->out->size > listing->limit_bytes) {
        listing->least_unwritten_bytes += LEAST_SCORE_BYTES;
        listing->most_unwritten_bytes += MOST_SCORE_BYTES;
    } else {
        resp_put_double(listing->out, as_double, score);
    }
}

static bool may_fit(const struct listing *listing) {
    return listing->out->size + listing->least_unwritten_bytes <= OP_MAX_REPLY_BYTES;
}

bool listing_add(struct listing *listing, enum item_type type, enum listing_shape shape,
                 const struct element *element) {
    if (shape == SHOW_PAIR && listing->resp3) {
        if (listing->most_unwritten_bytes) {
            listing->most_unwritten_bytes += strlen("*2\r\n");
        } else {
            resp_put_array(listing->out, 2);
        }
    }
    if (shape != SHOW_VALUE) {
        add_string(listing, element->name);
    }
    if (shape != SHOW_NAME && type == TYPE_ZSET) {
        add_score(listing, listing->resp3 && shape != SHOW_STRINGS, element->score);
    } else if (shape != SHOW_NAME) {
        add_string(listing, element->value);
    }
    return may_fit(listing) && !listing->out->failed;
}

void listing_add_walk(struct listing *listing, enum listing_shape shape, struct walk *walk) {
    struct element element;
    while (walk_next(walk, &element) && listing_add(listing, walk->type, shape, &element)) {
    }
}

bool listing_check_size(struct listing *listing) {
    if (may_fit(listing)) {
        return true;
    }
    buf_reset(listing->out, 0);
    listing->least_unwritten_bytes = listing->most_unwritten_bytes = 0;
    resp_put_error(listing->out,
                   "ERR the reply would be over %d MiB; ask for fewer elements at once",
                   OP_MAX_REPLY_BYTES >> 20);
    return false;
}
