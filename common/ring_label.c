// Places, sorts and searches the ring's labels.
#include "common/ring_label.h"

#include <endian.h>
#include <stdlib.h>
#include <xxhash.h>

// The number must not be the seed: XXH3 only XORs a seed into a short input, so "n1" and "n2" would
// share most of their labels.
uint64_t ring_label_position(const char *name, uint32_t number) {
    uint32_t little_endian = htole32(number);
    return XXH3_64bits_withSeed(&little_endian, sizeof little_endian,
                                XXH3_64bits(name, strlen(name)));
}

static bool comes_before(struct ring_label a, struct ring_label b, const struct ring_node *nodes) {
    if (a.position != b.position) {
        return a.position < b.position;
    }
    return strcmp(nodes[a.node].name, nodes[b.node].name) < 0;
}

// Positions are hashes, so dealing them into buckets by their top bits leaves each within a few
// places of its own. That is several times quicker than qsort, and a failover waits for it.
bool ring_labels_sort(const struct ring_label *labels, size_t count, const struct ring_node *nodes,
                      struct ring_label *sorted) {
    unsigned bits = 1;
    while ((size_t)2 << bits < count) {
        bits++;
    }
    size_t buckets = (size_t)1 << bits;
    size_t *starts = calloc(buckets + 1, sizeof *starts);
    if (!starts) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        starts[(labels[i].position >> (64 - bits)) + 1]++;
    }
    for (size_t i = 1; i < buckets; i++) {
        starts[i] += starts[i - 1];
    }
    for (size_t i = 0; i < count; i++) {
        sorted[starts[labels[i].position >> (64 - bits)]++] = labels[i];
    }
    free(starts);

    for (size_t i = 1; i < count; i++) {
        struct ring_label label = sorted[i];
        size_t at = i;
        for (; at > 0 && comes_before(label, sorted[at - 1], nodes); at--) {
            sorted[at] = sorted[at - 1];
        }
        sorted[at] = label;
    }
    return true;
}

size_t ring_labels_find(const struct ring_label *sorted, size_t count, uint64_t position) {
    size_t low = 0;
    size_t high = count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (sorted[middle].position < position) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low == count ? 0 : low;
}
