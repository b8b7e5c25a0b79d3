// Writes texts, statuses and the entries of maps as RESP.
#include "server/protocol/resp/put.h"

void resp_put_text(struct buf *out, const char *text) {
    resp_put_bulk(out, bytes_of_text(text));
}

void resp_put_status(struct buf *out, const char *line) {
    buf_printf(out, "+%s\r\n", line);
}

void resp_put_named_text(struct buf *out, const char *name, const char *text) {
    resp_put_text(out, name);
    resp_put_text(out, text);
}

void resp_put_named_integer(struct buf *out, const char *name, int64_t number) {
    resp_put_text(out, name);
    resp_put_integer(out, number);
}

void resp_put_verbatim(struct buf *out, bool resp3, struct buf *text) {
    const char *format = resp3 ? "txt:" : "";
    resp_put_header(out, resp3 ? '=' : '$', (int64_t)(strlen(format) + text->size));
    buf_append_text(out, format);
    resp_put_items(out, text);
    buf_append_text(out, "\r\n");
}

void resp_put_items(struct buf *out, struct buf *items) {
    buf_append_bytes(out, buf_bytes(items));
    out->failed |= items->failed;
    buf_free(items);
}
