// Watches whether a channel's frames get through, and on request tests channels that are idle.
// What follows from that is for membership to judge. Only for this folder.
#pragma once

#include "server/cluster/link/channels.h"

// The peer has acknowledged more frames.
void progress_note_ack(struct channel *channel);

// This many bytes have arrived: of the peer's next frame here, or of this node's at the peer.
void progress_note_partial_input(struct channel *channel, size_t size);
void progress_note_partial_output(struct channel *channel, uint64_t size);

// Takes a Check, and answers it if asked. Returns false if it is malformed.
bool progress_take_check(struct channel *channel, struct bytes input);

// Call once a turn for each channel, before it sends.
void progress_watch(struct channel *channel);
