// Gathers a session's facts, and tests them against a filter.
#include "server/protocol/client_facts.h"

#include "common/util.h"
#include "server/protocol/pipeline.h"

void client_facts_of_session(const struct session *session, struct client_facts *facts) {
    const struct pipeline *pipeline = CONTAINER_OF(session, const struct pipeline, session);
    const struct protocol *protocol = pipeline->protocol;
    facts->id = session->id;
    facts->address = session->address;
    facts->protocol = protocol ? protocol->name : NULL;
    facts->last_command = session->last_command;
    facts->is_closing = pipeline_refuses_input(pipeline);
    if (protocol && protocol->describe) {
        protocol->describe(session, facts);
    }
}

static int compare_ids(const void *a, const void *b) {
    uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

void client_filter_set_ids(struct client_filter *filter, uint64_t *ids, size_t count) {
    free(filter->ids);
    qsort(ids, count, sizeof *ids, compare_ids);
    filter->ids = ids;
    filter->id_count = count;
}

// A text that has to be cut is still longer than any address, and so matches none.
void client_filter_set_address(struct address_filter *filter, struct bytes text) {
    filter->is_set = true;
    filter->size = MIN_OF(text.size, sizeof filter->text);
    memcpy(filter->text, text.data, filter->size);
}

void client_filter_free(struct client_filter *filter) {
    free(filter->ids);
    *filter = (struct client_filter){0};
}

static bool address_passes(const struct address_filter *filter, const char *address) {
    return !filter->is_set ||
           bytes_equal(bytes_of(filter->text, filter->size), bytes_of_text(address));
}

bool client_filter_passes(const struct client_filter *filter, const struct client_facts *facts) {
    enum client_type type = client_is_subscriber(facts) ? CLIENT_SUBSCRIBER : CLIENT_NORMAL;
    return (!filter->ids ||
            bsearch(&facts->id, filter->ids, filter->id_count, sizeof facts->id, compare_ids)) &&
           (filter->type == CLIENT_ANY || filter->type == type) &&
           facts->age_ms / 1000 >= filter->least_age_s &&
           address_passes(&filter->address, facts->address) &&
           address_passes(&filter->local_address, facts->local_address);
}
