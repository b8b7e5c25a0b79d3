// The native protocol's answers about the node and its cluster. Each writes one response.
#pragma once

#include "server/protocol/protocol.h"

void native_describe_self(const struct server_api *server, uint64_t id, struct output *output);
void native_describe_stats(const struct server_api *server, uint64_t id, struct output *output);
void native_describe_hot_keys(const struct server_api *server, uint64_t id, struct output *output);
void native_describe_ring(const struct server_api *server, uint64_t id, uint64_t known_tag,
                          struct output *output);

// `farewell` may be NULL, for a node that has yet to stop.
void native_describe_farewell(const struct farewell *farewell, uint64_t id, struct output *output);
