// Tells systemd how the node is doing. Does nothing unless systemd asked for that.
// For the main thread.
#pragma once

// Call when the node has waited a while for a name in --join.
void notify_awaiting_dns(void);

// Call once, when the node is first settled.
void notify_ready(void);

// Call when a graceful leave begins.
void notify_stopping(void);
