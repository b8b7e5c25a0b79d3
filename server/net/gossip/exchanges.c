// Runs exchanges as RPCs on the peer port, a bounded number at a time.
#include "server/net/gossip/exchanges.h"

#include "common/util.h"
#include "server/net/peer/rpc.h"

#include <stdlib.h>

enum {
    MAX_OPEN = 128
};

struct open_exchange {
    struct exchanges *owner;
    struct gossip_exchange exchange;
    struct peer_rpc *rpc;
    TAILQ_ENTRY(open_exchange) link;
};

static void unlist(struct exchanges *exchanges, struct open_exchange *open) {
    TAILQ_REMOVE(&exchanges->open, open, link);
    exchanges->count--;
}

static void cancel(struct exchanges *exchanges, struct open_exchange *open) {
    unlist(exchanges, open);
    peer_rpc_cancel(open->rpc);
    free(open);
}

static enum exchange_result result_of(enum peer_status status) {
    switch (status) {
    case PEER_OK:
        return EXCHANGE_ANSWERED;
    case PEER_REFUSED:
    case PEER_WRONG_CLUSTER:
        return EXCHANGE_REFUSED;
    case PEER_FAILED:
        return EXCHANGE_BROKEN;
    default:
        return EXCHANGE_SILENT; // nothing that is authenticated, so evidence of nothing
    }
}

static void on_done(void *context, const struct peer_outcome *outcome, struct bytes reply) {
    struct open_exchange *open = context;
    struct exchanges *exchanges = open->owner;
    unlist(exchanges, open);
    exchanges->done(exchanges->context, &open->exchange, result_of(outcome->status), reply);
    free(open);
}

void exchanges_start(struct exchanges *exchanges, const struct gossip_exchange *exchange,
                     struct bytes request) {
    if (!exchanges->count) {
        TAILQ_INIT(&exchanges->open);
    } else if (exchanges->count == MAX_OPEN) {
        // The oldest is the likeliest to be waiting on a silent host.
        cancel(exchanges, TAILQ_FIRST(&exchanges->open));
    }
    struct open_exchange *open = must_calloc(1, sizeof *open);
    *open = (struct open_exchange){.owner = exchanges, .exchange = *exchange};
    // No recipient is named here: the request names it, and another run's answer is news.
    open->rpc = peer_rpc_start(exchanges->transport, exchanges->base,
                               &(struct peer_rpc_config){
                                   .host = open->exchange.to.host,
                                   .port = exchange->to.port,
                                   .request = request,
                                   .timeout_ms = MEMBERSHIP_EXCHANGE_TIMEOUT_MS,
                                   .done = on_done,
                                   .context = open,
                               });
    TAILQ_INSERT_TAIL(&exchanges->open, open, link);
    exchanges->count++;
}

void exchanges_cancel(struct exchanges *exchanges) {
    for (struct open_exchange *next = TAILQ_FIRST(&exchanges->open); next;) {
        struct open_exchange *open = next;
        next = TAILQ_NEXT(open, link);
        cancel(exchanges, open);
    }
}
