// Drives any protocol through real sessions and a real node of one, with no socket and a clock that
// the test moves. The same input always gives the same output.
#pragma once

#include "server/protocol/protocol.h"

#define RIG_START_MS INT64_C(1800000000000) // the node's clock, and Unix time, at the start

struct rig;
struct rig_client;

// `flags` are ringcached's and end with NULL. Either argument may be NULL. Aborts on a wrong flag.
struct rig *rig_new(const char *const *flags, const char *password);

// The same with the slots folded onto a few, which starts far sooner. A command over all slots then
// meets each key many times.
struct rig *rig_new_folded(const char *const *flags, const char *password, unsigned slot_count);
void rig_free(struct rig *rig); // with its clients

// Moves the clock on, and runs what is then due.
void rig_wait(struct rig *rig, int64_t ms);

struct rig_client *rig_connect(struct rig *rig, const struct protocol *protocol);

// Gives the node `input` as it will take it, and runs turns until nothing more happens. Returns the
// replies that came meanwhile, which a NUL follows. They last until this client's next call.
struct bytes rig_send(struct rig_client *client, struct bytes input);

// The same, as when the client closes its sending side.
struct bytes rig_end(struct rig_client *client);

// Whether the server would have closed the connection.
bool rig_is_closed(const struct rig_client *client);
