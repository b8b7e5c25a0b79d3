// Shows a worker's connections to the roster, and closes those that a client has asked it to.
#include "common/util.h"
#include "server/net/clients/connection.h"

static void each(void *context, roster_visitor *visit, void *visit_context) {
    struct connections *connections = context;
    LIST_EACH(link, &connections->all) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);
        if (connection->sock.fd >= 0 && !connection->refused &&
            visit(visit_context, &connection->pipeline.session) == ROSTER_CLOSE) {
            log_debug("closed client %s for CLIENT KILL", connection->address);
            connection_close(connection);
        }
    }
}

static void describe_buffers(const struct pipeline *pipeline, struct client_facts *facts) {
    const struct input *input = &pipeline->input;
    facts->input_bytes = input_unparsed(input).size;
    if (input->chunk) {
        facts->input_free_bytes = input->chunk->capacity - sizeof *input->chunk - input->end;
    }
    facts->request_bytes = pipeline->queued_bytes;
    facts->output_bytes = output_size(&pipeline->output);
    facts->output_held_bytes = facts->output_bytes ? output_footprint(&pipeline->output) : 0;
    facts->total_bytes = sizeof(struct connection) + pipeline_footprint(pipeline) +
                         (pipeline->protocol ? pipeline->protocol->state_bytes : 0);
}

static void describe(const struct session *session, struct client_facts *facts) {
    struct connection *connection = CONTAINER_OF(session, struct connection, pipeline.session);
    // Asked for only now, so that accepting a connection costs no more for it.
    struct address local;
    if (!connection->local_address[0] &&
        getsockname(connection->sock.fd, &local.any, &(socklen_t){sizeof local}) == 0) {
        address_format(&local, connection->local_address);
    }
    memcpy(facts->local_address, connection->local_address, sizeof facts->local_address);
    facts->fd = connection->sock.fd;
    facts->age_ms = connection->owner->now_ms - connection->opened_ms;
    facts->idle_ms = connection->owner->now_ms - connection->active_ms;
    facts->awaits_read = connection->reading;
    facts->awaits_write = connection->writing;
    describe_buffers(&connection->pipeline, facts);
}

struct roster_host connections_roster_host(struct connections *connections) {
    return (struct roster_host){connections, each, describe};
}
