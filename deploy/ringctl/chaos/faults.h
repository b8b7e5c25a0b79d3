// The things that a chaos run does to its cluster. Each starts from a settled cluster, and returns
// when it has settled again and every key has been read. For the main thread.
#pragma once

#include "deploy/ringctl/chaos/run.h"

void fault_kill(struct run *run, unsigned node);
void fault_restart(struct run *run, unsigned node); // kills it, and starts it again at once
void fault_pause(struct run *run, unsigned node);
void fault_join(struct run *run, node_set nodes);
void fault_leave(struct run *run, node_set nodes);
void fault_saturate(struct run *run, int64_t duration_ms);

// A fault under which a node must be set aside.
struct sickness {
    const char *name;
    const char *symptom; // follows the node's name
    int64_t target_ms;   // until it is set aside
    // Either the packets between it and its peers that are lost, as an nftables match, or else the
    // rhythm in which its process is stopped.
    const char *packets;
    int64_t stopped_ms, running_ms;
};

// Makes a node sick until it has been set aside for --hold. One that is not running joins sick,
// which needs a sickness with `packets`.
void fault_sicken(struct run *run, unsigned node, const struct sickness *sickness);

// Cuts `minority` off. The flags say which directions are cut.
void fault_split(struct run *run, node_set minority, bool outward, bool inward);
// Makes three sides: these two, and the rest.
void fault_split_in_three(struct run *run, node_set second, node_set third);
// Cuts only the link between two nodes.
void fault_cut_pair(struct run *run, unsigned one, unsigned other);
