// The output against a plain buffer, under random appends and partial writes.
#include "common/rng.h"
#include "common/util.h"
#include "server/protocol/output.h"
#include "tests/unit/unit.h"

static void append_value(struct output *output, struct buf *model, struct blob_pool *blobs,
                         size_t size, int fill) {
    struct op op = {0};
    uint8_t *data = blob_take(blobs, size, &op.result.holder);
    op.result.value = bytes_of(memset(data, fill, size), size);
    output_value(output, &op);
    buf_append_bytes(model, op.result.value);
    op_release(&op);
}

static void send_some(struct output *output, struct buf *sent, struct rng *rng) {
    struct iovec pieces[4];
    size_t count = output_peek(output, pieces, 1 + rng_below(rng, COUNT_OF(pieces)));
    size_t most = rng_below(rng, 2) ? SIZE_MAX : rng_below(rng, 9000);
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        size_t part = MIN_OF(pieces[i].iov_len, most - size);
        buf_append(sent, pieces[i].iov_base, part);
        size += part;
    }
    output_consume(output, size);
}

static void bytes_leave_in_the_order_written(void) {
    struct rng rng = {unit_seed()};
    struct output output = {0};
    struct blob_pool blobs = {0};
    struct buf model = {0};
    struct buf sent = {0};
    size_t wrong_sizes = 0;
    for (int step = 0; step < 5000 || output_size(&output) > 0; step++) {
        uint64_t choice = step < 5000 ? rng_below(&rng, 3) : 2;
        if (choice == 0) {
            buf_printf(&output.buf, "<%d>", step);
            buf_printf(&model, "<%d>", step);
        } else if (choice == 1) {
            append_value(&output, &model, &blobs, rng_below(&rng, 9000), step);
        } else {
            send_some(&output, &sent, &rng);
        }
        wrong_sizes += output_size(&output) != model.size - sent.size;
    }
    CU_ASSERT_EQUAL(wrong_sizes, 0);
    CU_ASSERT(bytes_equal(buf_bytes(&sent), buf_bytes(&model)));
    output_free(&output);
    blob_pool_free(&blobs);
    buf_free(&model);
    buf_free(&sent);
}

static void a_large_value_is_shared_until_it_is_sent_or_dropped(void) {
    struct blob_pool blobs = {0};
    struct op op = {0};
    op.result.value = bytes_of(blob_take(&blobs, 100000, &op.result.holder), 100000);
    struct output output = {0};
    output_value(&output, &op);
    output_value(&output, &op);
    struct iovec piece;
    CU_ASSERT_EQUAL(output_peek(&output, &piece, 1), 1);
    CU_ASSERT_PTR_EQUAL(piece.iov_base, op.result.value.data);
    CU_ASSERT_EQUAL(op.result.holder->references, 3);
    output_consume(&output, 100001);
    CU_ASSERT_EQUAL(op.result.holder->references, 2);
    output_free(&output);
    CU_ASSERT_EQUAL(op.result.holder->references, 1);
    op_release(&op);
}

UNIT_MAIN("output", UNIT(bytes_leave_in_the_order_written),
          UNIT(a_large_value_is_shared_until_it_is_sent_or_dropped))
