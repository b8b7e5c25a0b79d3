// DBSIZE by one question to each member. While slots move, or a member cannot answer, the members'
// counts do not add up, and keyspace.c asks slot by slot instead.
#pragma once

#include "server/protocol/protocol.h"

// Gives a barrier its questions. Returns false if there is nobody to ask, or no memory.
bool key_count_ask(struct session *session, struct request *request, unsigned db);

// Returns false if the answers do not add up.
bool key_count_sum(const struct request *request, size_t *keys);

// For cluster_io.answer. Returns false if the question is about something else.
bool key_count_answer(const struct cluster_worker *cluster, struct bytes question,
                      struct buf *answer);
