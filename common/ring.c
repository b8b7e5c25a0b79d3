// Builds the table of slots: each slot's owner and copies, found by walking the sorted labels.
#include "common/ring.h"

#include "common/ring_label.h"
#include "common/rng.h"
#include "common/util.h"

#include <stdlib.h>
#include <xxhash.h>

struct ring {
    unsigned slot_count;
    unsigned holder_count;
    uint64_t checksum;
    uint16_t *holders;         // holder_count for each slot
    struct ring_label *labels; // one for each slot
    struct ring_share *shares; // one for each node
};

// What is needed only while the table is made.
struct circle {
    struct ring_label *labels; // sorted
    size_t label_count;
    uint16_t *domains; // for each node, the first node of its zone; itself if it has no zone
    unsigned domain_count;
};

static uint32_t weight_of(const struct ring_node *node) {
    return MIN_OF(node->weight, (uint32_t)RING_MAX_WEIGHT);
}

// Appends a node's labels. Of those between the same two slots only the first can decide anything,
// so the rest are left out, which keeps a heavy node cheap. `kept` has an entry for each slot: the
// count of labels just after one in that gap was appended.
static void add_labels(struct ring_label *labels, size_t *count, size_t *kept,
                       const struct ring_node *nodes, uint16_t node, struct ring_shape shape) {
    size_t others = *count;
    for (uint32_t number = 0; number < weight_of(&nodes[node]) * shape.labels_per_weight;
         number++) {
        struct ring_label label = {ring_label_position(nodes[node].name, number), number, node};
        size_t gap = (size_t)((label.position >> 32) * shape.slot_count >> 32);
        if (kept[gap] <= others) {
            labels[(*count)++] = label;
            kept[gap] = *count;
        } else if (label.position < labels[kept[gap] - 1].position) {
            labels[kept[gap] - 1] = label;
        }
    }
}

static bool place_labels(struct circle *circle, const struct ring_node *nodes, size_t count,
                         struct ring_shape shape) {
    size_t room = 1;
    for (size_t i = 0; i < count; i++) {
        room += MIN_OF(weight_of(&nodes[i]) * shape.labels_per_weight, shape.slot_count);
    }
    struct ring_label *unsorted = calloc(room, sizeof *unsorted);
    size_t *kept = calloc(shape.slot_count, sizeof *kept);
    circle->labels = calloc(room, sizeof *circle->labels);
    bool ok = unsorted && kept && circle->labels;
    for (size_t i = 0; ok && i < count; i++) {
        add_labels(unsorted, &circle->label_count, kept, nodes, (uint16_t)i, shape);
    }
    ok = ok && ring_labels_sort(unsorted, circle->label_count, nodes, circle->labels);
    free(kept);
    free(unsorted);
    return ok;
}

static bool find_domains(struct circle *circle, const struct ring_node *nodes, size_t count) {
    circle->domains = calloc(count + 1, sizeof *circle->domains);
    for (size_t i = 0; circle->domains && i < count; i++) {
        size_t first = nodes[i].zone[0] ? 0 : i;
        while (first < i &&
               (!nodes[first].weight || strcmp(nodes[first].zone, nodes[i].zone) != 0)) {
            first++;
        }
        circle->domains[i] = (uint16_t)first;
        circle->domain_count += first == i && nodes[i].weight;
    }
    return circle->domains != NULL;
}

// Walks on from the label `at` until `holders` has `wanted` nodes, each in a domain of its own.
// Without `domains`, any distinct nodes will do.
static void gather(const struct circle *circle, size_t at, const uint16_t *domains,
                   uint16_t *holders, unsigned found, unsigned wanted) {
    for (; found < wanted; at = at + 1 == circle->label_count ? 0 : at + 1) {
        uint16_t node = circle->labels[at].node;
        bool taken = false;
        for (unsigned i = 0; i < found; i++) {
            taken |= domains ? domains[holders[i]] == domains[node] : holders[i] == node;
        }
        if (!taken) {
            holders[found++] = node;
        }
    }
}

static void fill_slots(struct ring *ring, const struct circle *circle) {
    unsigned spread = MIN_OF(ring->holder_count, circle->domain_count);
    for (unsigned slot = 0; slot < ring->slot_count; slot++) {
        size_t first =
            ring_labels_find(circle->labels, circle->label_count, ring_slot_position(ring, slot));
        uint16_t *holders = &ring->holders[(size_t)slot * ring->holder_count];
        gather(circle, first, circle->domains, holders, 0, spread);
        gather(circle, first, NULL, holders, spread, ring->holder_count);
        ring->labels[slot] = circle->labels[first];
        ring->shares[holders[0]].owned_slots++;
        for (unsigned i = 1; i < ring->holder_count; i++) {
            ring->shares[holders[i]].copy_slots++;
        }
    }
}

// A sum, so that the order of the nodes does not matter.
static uint64_t checksum_of(const struct ring_node *nodes, size_t count, unsigned copies) {
    uint64_t sum = rng_next(&(struct rng){copies});
    for (size_t i = 0; i < count; i++) {
        if (nodes[i].weight) {
            uint64_t named = ring_label_position(nodes[i].name, weight_of(&nodes[i]));
            sum += XXH3_64bits_withSeed(nodes[i].zone, strlen(nodes[i].zone), named);
        }
    }
    return sum;
}

struct ring *ring_new(const struct ring_node *nodes, size_t count, struct ring_shape shape) {
    struct ring *ring = count <= RING_MAX_NODES ? calloc(1, sizeof *ring) : NULL;
    if (!ring) {
        return NULL;
    }
    for (size_t i = 0; i < count; i++) {
        ring->holder_count += nodes[i].weight && ring->holder_count < shape.copies;
    }
    ring->slot_count = shape.slot_count;
    ring->checksum = checksum_of(nodes, count, shape.copies);
    ring->holders = calloc((size_t)shape.slot_count * ring->holder_count + 1, sizeof(uint16_t));
    ring->labels = calloc(shape.slot_count, sizeof *ring->labels);
    ring->shares = calloc(count + 1, sizeof *ring->shares);

    struct circle circle = {0};
    bool ok = ring->holders && ring->labels && ring->shares &&
              place_labels(&circle, nodes, count, shape) && find_domains(&circle, nodes, count);
    if (ok && ring->holder_count) {
        fill_slots(ring, &circle);
    }
    free(circle.domains);
    free(circle.labels);
    if (!ok) {
        ring_free(ring);
        return NULL;
    }
    return ring;
}

void ring_free(struct ring *ring) {
    if (ring) {
        free(ring->shares);
        free(ring->labels);
        free(ring->holders);
        free(ring);
    }
}

unsigned ring_holder_count(const struct ring *ring) {
    return ring->holder_count;
}

const uint16_t *ring_holders(const struct ring *ring, unsigned slot) {
    return &ring->holders[(size_t)slot * ring->holder_count];
}

uint64_t ring_checksum(const struct ring *ring) {
    return ring->checksum;
}

uint64_t ring_slot_position(const struct ring *ring, unsigned slot) {
    return slot * (UINT64_MAX / ring->slot_count + 1);
}

struct ring_label ring_slot_label(const struct ring *ring, unsigned slot) {
    return ring->labels[slot];
}

struct ring_share ring_share(const struct ring *ring, unsigned node) {
    return ring->shares[node];
}
