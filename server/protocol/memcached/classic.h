// The text protocol's classic commands on keys. Only for server/protocol/memcached/.
#pragma once

#include "server/protocol/memcached/line.h"

// The variants of mc_parse_get, as bits.
enum {
    MC_GET_CAS = 1 << 0,
    MC_GET_TOUCH = 1 << 1,
};

void mc_parse_get(struct mc_line *line);
void mc_parse_store(struct mc_line *line); // the variant is an mc_store_mode
void mc_parse_delete(struct mc_line *line);
void mc_parse_touch(struct mc_line *line);
void mc_parse_arithmetic(struct mc_line *line); // the variant is 0 or MC_SUBTRACT

void mc_reply_values(const struct request *request, struct output *output);
void mc_reply_store(const struct request *request, struct output *output);
void mc_reply_found(const struct request *request, struct output *output);
void mc_reply_number(const struct request *request, struct output *output);
