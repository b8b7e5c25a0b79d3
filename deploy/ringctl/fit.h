// Whether a cluster's keys would fit the nodes of another ring. It takes each node's keys to be
// spread evenly over its slots.
#pragma once

#include "deploy/ringctl/survey.h"

// After the first, from best to worst. A cluster's verdict is the worst of its nodes'.
enum fit_verdict {
    FIT_UNKNOWN, // a member did not answer
    FIT_ALL_COPIES,
    FIT_ONE_COPY,  // no key is lost, but cold ones lose their spare copies
    FIT_READ_ONLY, // no key is lost, but pinned ones' copies fill the memory
    FIT_EVICTS,
    FIT_STUCK, // pinned keys stay on the leaving node until its --drain-timeout
};

// What one node would hold.
struct fit_row {
    double key_bytes, all_bytes; // as the owner; and with every copy
    double pinned_key_bytes, all_pinned_bytes;
    double memory_bytes, pinned_limit_bytes;
};

// `nodes` and `rows` have one entry for each node of both rings. A node that is not running yet is
// given the others' memory for each unit of weight.
enum fit_verdict fit_estimate(const struct survey *survey, const struct ring *old_ring,
                              const struct ring *new_ring, const struct ring_node *nodes,
                              struct fit_row *rows, size_t count);

const char *fit_verdict_name(enum fit_verdict verdict);
const char *fit_verdict_text(enum fit_verdict verdict);
