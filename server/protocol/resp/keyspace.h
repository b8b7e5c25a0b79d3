// The commands over the whole cluster, which visit the slots a batch at a time.
#pragma once

#include "server/protocol/protocol.h"

// While client.walk has a kind: takes the results in a barrier, and then either gives it the next
// batch or writes the reply.
enum reply_status keyspace_resume(struct session *session, struct request *request,
                                  struct output *output);
