// Makes and frees a lane. Its turn is in node.h.
#pragma once

#include "server/cluster/node.h"

struct cluster_worker *lane_new(struct node *node, unsigned index, uint64_t seed);
void lane_free(struct cluster_worker *lane);
