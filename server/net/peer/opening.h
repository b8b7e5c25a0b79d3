// The first messages on a peer connection, as proto/opening.proto describes them. No I/O.
#pragma once

#include "opening.pb-c.h"
#include "server/net/peer/outcome.h"
#include "server/net/peer/transport_private.h"

enum {
    PEER_VERSION = 1,
    PEER_OLDEST_VERSION = 1,
    GREETING_FORM = 1,
    GREETING_MAX_BYTES = 128,
    OPENING_MAX_BYTES = 4096, // of an Opening or an Answer
    PEER_FRAME_HEADER_BYTES = 4,
};

enum scan {
    SCAN_INCOMPLETE,
    SCAN_FOUND,
    SCAN_INVALID,
};

struct greeting {
    size_t size; // of the line
    unsigned form;
    bool keyed;
};

struct bytes greeting_line(bool keyed);
enum scan greeting_scan(struct bytes input, struct greeting *greeting);

// An error in the protocol that `input` seems to be in, for a client that came to the peer port.
struct bytes greeting_for_wrong_protocol(struct bytes input);

void peer_frame_append(struct buf *into, struct bytes body);
// `body` points into `input`. The frame is PEER_FRAME_HEADER_BYTES longer.
enum scan peer_frame_scan(struct bytes input, size_t max_bytes, struct bytes *body);

// Short names for the generated ones. An RPC is PURPOSE(CALL).
#define PURPOSE(name) RINGCACHE__OPENING__PURPOSE__PURPOSE_##name
#define VERDICT(name) RINGCACHE__OPENING__VERDICT__VERDICT_##name

// What a dialler asks for.
struct opening {
    Ringcache__Opening__Purpose purpose;
    uint64_t sender_id, recipient_id, target_id;
    uint32_t link_number;
};

// These two append a frame.
void opening_append(struct buf *into, const struct peer_transport *self,
                    const struct opening *opening);
void opening_append_answer(struct buf *into, const struct peer_transport *self,
                           Ringcache__Opening__Verdict verdict);

struct judgement {
    Ringcache__Opening__Verdict verdict;
    struct opening opening;
    char cause[256]; // unless accepted
};

// These two take a frame's body.
struct judgement opening_judge(const struct peer_transport *self, struct bytes body);
struct peer_outcome opening_read_answer(const struct peer_transport *self, struct bytes body);

// An outcome other than PEER_OK.
struct peer_outcome peer_failure(enum peer_status status, const char *cause);
