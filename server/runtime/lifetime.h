// The life of the server's process, from its start through its signals to its exit.
#pragma once

#include "server/config/options.h"

// Runs a node until it is told to stop, and returns the exit code. Call it on the only thread.
//   SIGTERM  hands the keys over, answers what has been asked, and exits
//   SIGINT   exits at once, as does a second SIGTERM
//   SIGHUP   reloads the certificates and the secrets
int lifetime_run(const struct options *options);
