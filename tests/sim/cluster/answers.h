// Holds answers to promises 4, 6 and 7: no error, and no long wait.
#pragma once

#include "tests/sim/cluster/request.h"

// Notes the first breach in the history. The run goes on, since a wrong value matters more.
void answers_check(const struct request *request);

// Whether the request's own node may be the one that is failing.
bool answers_are_excused(const struct request *request);
bool answers_are_excused_on(const struct process *process, int64_t began_ms);
