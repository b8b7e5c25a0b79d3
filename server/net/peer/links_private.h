// How a connection passes from the listener to a worker, for this folder only.
#pragma once

#include "server/net/peer/conduit.h"
#include "server/net/peer/links.h"
#include "server/net/peer/opening.h"

// From any thread: takes over a detached conduit whose opening, for a link or a tunnel, is good and
// has not been answered yet.
void peer_links_hand_over(struct peer_links *links, struct conduit *conduit,
                          const struct opening *opening);
