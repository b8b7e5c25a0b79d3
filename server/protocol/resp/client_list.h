// CLIENT LIST and CLIENT KILL are barriers, which wait for every worker's answer.
#pragma once

#include "server/protocol/protocol.h"

// protocol.reply, for the barrier of a client that has an `inquiry`.
enum reply_status client_list_resume(struct session *session, struct request *request,
                                     struct output *output);
