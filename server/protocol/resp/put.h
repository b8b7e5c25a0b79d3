// The writers of RESP that only the protocol needs. resp_put.h has those that operations share.
#pragma once

#include "server/command/resp_put.h"

void resp_put_text(struct buf *out, const char *text);   // as a bulk string
void resp_put_status(struct buf *out, const char *line); // never a client's bytes
void resp_put_named_text(struct buf *out, const char *name, const char *text); // an entry of a map
void resp_put_named_integer(struct buf *out, const char *name, int64_t number);

// Text for people to read, such as INFO's. Frees `text`.
void resp_put_verbatim(struct buf *out, bool resp3, struct buf *text);

// Appends `items`, which are already RESP, and frees them.
void resp_put_items(struct buf *out, struct buf *items);
