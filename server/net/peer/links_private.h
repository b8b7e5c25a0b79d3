// How a connection passes from the listener to a worker, for this folder only.
#pragma once

#include "server/net/peer/links.h"
#include "server/net/peer/opening.h"
#include "server/net/peer/peer_socket.h"

// From any thread: takes over a detached socket whose opening, for a link or a tunnel, is good and
// has not been answered yet.
void peer_links_hand_over(struct peer_links *links, struct peer_socket *sock,
                          const struct opening *opening);
