// The text protocol's meta commands. Only for server/protocol/memcached/.
#pragma once

#include "server/protocol/memcached/line.h"

void mc_parse_meta_get(struct mc_line *line);
void mc_parse_meta_store(struct mc_line *line);
void mc_parse_meta_delete(struct mc_line *line);
void mc_parse_meta_arithmetic(struct mc_line *line);
void mc_parse_meta_debug(struct mc_line *line);

// Answers any of the MC_REPLY_META_ kinds.
void mc_reply_meta(const struct session *session, const struct request *request,
                   struct output *output);
