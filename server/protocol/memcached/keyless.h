// The text protocol's commands that name no key. Only for server/protocol/memcached/.
#pragma once

#include "server/protocol/memcached/line.h"

void mc_parse_flush(struct mc_line *line);
void mc_parse_version(struct mc_line *line);
void mc_parse_verbosity(struct mc_line *line);
void mc_parse_noop(struct mc_line *line);
void mc_parse_quit(struct mc_line *line);
void mc_parse_stats(struct mc_line *line);

// Any line before the password. `name` is its command, already taken off it.
void mc_parse_login(struct mc_line *line, struct bytes name);

// For the first line of a client that needs no password. If it logs in all the same, that must not
// store the password as a value. Returns whether it has taken the line, or waits for its block.
bool mc_parse_needless_login(struct mc_line *line, struct bytes name);

void mc_reply_stats(struct session *session, const struct request *request, struct output *output);
