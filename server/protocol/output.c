// Queues bytes for a client without copying large values.
#include "server/protocol/output.h"

#include "common/util.h"
#include "server/protocol/pool.h"

enum {
    // Below this a copy is cheaper than another piece, and the value would pin a shared blob.
    SPLICE_ABOVE_BYTES = BLOB_SHARED_BYTES / 4
};

// A value that goes out before the byte `offset` of the buffer.
struct splice {
    size_t offset;
    struct bytes unsent;
    struct blob *holder;
};

static struct splice *splices_of(const struct output *output, size_t *count) {
    *count = output->splices.size / sizeof(struct splice);
    return (struct splice *)output->splices.data;
}

void output_blob(struct output *output, struct bytes value, struct blob *holder) {
    if (value.size <= SPLICE_ABOVE_BYTES || !holder || output->is_flat) {
        buf_append_bytes(&output->buf, value);
        return;
    }
    struct splice *splice = (struct splice *)buf_reserve(&output->splices, sizeof *splice);
    if (!splice) {
        output->buf.failed = true;
        return;
    }
    *splice = (struct splice){output->buf.size, value, blob_retain(holder)};
    output->splices.size += sizeof *splice;
    output->spliced_bytes += value.size;
}

size_t output_footprint(const struct output *output) {
    size_t written_bytes = MAX_OF(output->longest_bytes, output->buf.size);
    return pool_resident_bytes(output->buf.capacity, written_bytes) + output->splices.capacity +
           output->spliced_bytes;
}

size_t output_peek(const struct output *output, struct iovec *pieces, size_t capacity) {
    size_t splice_count = 0;
    const struct splice *splices = splices_of(output, &splice_count);
    size_t offset = output->sent_bytes;
    size_t next = output->sent_splices;
    size_t count = 0;
    while (count < capacity) {
        size_t end = next < splice_count ? splices[next].offset : output->buf.size;
        if (offset < end) {
            pieces[count++] = (struct iovec){output->buf.data + offset, end - offset};
            offset = end;
        } else if (next < splice_count) {
            struct bytes value = splices[next++].unsent;
            pieces[count++] = (struct iovec){(void *)value.data, value.size};
        } else {
            break;
        }
    }
    return count;
}

// Moves what waits to the front, once that is less than what has gone, so each byte moves once or
// so.
static void compact(struct output *output) {
    size_t count = 0;
    struct splice *splices = splices_of(output, &count);
    if (output->sent_bytes * 2 < output->buf.size || output->sent_splices * 2 < count) {
        return;
    }
    for (size_t i = output->sent_splices; i < count; i++) {
        splices[i].offset -= output->sent_bytes;
    }
    output->longest_bytes = MAX_OF(output->longest_bytes, output->buf.size);
    buf_consume(&output->buf, output->sent_bytes);
    buf_consume(&output->splices, output->sent_splices * sizeof *splices);
    output->sent_bytes = output->sent_splices = 0;
}

void output_consume(struct output *output, size_t size) {
    size_t count = 0;
    struct splice *splices = splices_of(output, &count);
    while (size > 0 && output->sent_splices < count) {
        struct splice *splice = &splices[output->sent_splices];
        size_t before = MIN_OF(size, splice->offset - output->sent_bytes);
        size_t within = MIN_OF(size - before, splice->unsent.size);
        output->sent_bytes += before;
        output->spliced_bytes -= within;
        size -= before + within;
        splice->unsent = bytes_after(splice->unsent, within);
        if (splice->unsent.size == 0) {
            blob_release(splice->holder);
            output->sent_splices++;
        }
    }
    output->sent_bytes += size;
    compact(output);
}

void output_free(struct output *output) {
    size_t count = 0;
    struct splice *splices = splices_of(output, &count);
    for (size_t i = output->sent_splices; i < count; i++) {
        blob_release(splices[i].holder);
    }
    buf_free(&output->splices);
    buf_free(&output->buf);
    *output = (struct output){0};
}
