// The results of a chaos run, for people or as JSON. For the main thread, after run_end.
#pragma once

#include "deploy/ringctl/chaos/run.h"

// Whether any promise was broken.
bool summary_any_broken(struct run *run);

// Prints to standard output. `log_folder` is NULL if the logs were not kept.
void summary_print_text(struct run *run, const char *log_folder);
void summary_print_json(struct run *run, const char *log_folder);
