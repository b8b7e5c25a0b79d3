// Fuzzes what anyone can reach on the peer port: the greeting, TLS, the opening and the seal.
#include "server/net/peer/opening.h"
#include "server/net/peer/seal.h"
#include "server/net/peer/tls.h"
#include "tests/fuzz/harness.h"

#include <assert.h>

static struct peer_transport *transport;

static void fuzz_opening(struct bytes input) {
    struct greeting greeting;
    enum scan scan = greeting_scan(input, &greeting);
    if (scan == SCAN_INVALID) {
        assert(greeting_for_wrong_protocol(input).size);
    } else if (scan == SCAN_FOUND) {
        assert(greeting.size <= input.size && greeting.size <= GREETING_MAX_BYTES);
        input = bytes_after(input, greeting.size);
    }
    struct bytes body;
    if (peer_frame_scan(input, OPENING_MAX_BYTES, &body) == SCAN_FOUND) {
        input = body;
    }
    struct judgement judgement = opening_judge(transport, input);
    if (judgement.verdict == VERDICT(ACCEPTED)) {
        assert(judgement.opening.recipient_id == transport->id ||
               (judgement.opening.purpose == PURPOSE(CALL) && !judgement.opening.recipient_id));
    }
    struct peer_outcome outcome = opening_read_answer(transport, input);
    assert(outcome.status == PEER_OK || outcome.cause[0]);
}

static void fuzz_handshake(struct bytes input, bool dialling) {
    struct buf wire = {0};
    struct buf plain = {0};
    struct peer_tls *tls = peer_tls_new(transport, dialling, &wire);
    peer_tls_receive(tls, input, &plain);
    assert(!peer_tls_established(tls) && !plain.size);
    peer_tls_free(tls);
    buf_free(&plain);
    buf_free(&wire);
}

static void fuzz_seal(struct peer_seal *seal, struct bytes input) {
    struct bytes message;
    assert(peer_seal_unwrap(seal, input, "fuzzer", &message) == PEER_SEAL_REJECTED);
    struct bytes datagram = peer_seal_wrap(seal, transport->id, input);
    if (datagram.size) {
        assert(peer_seal_unwrap(seal, datagram, "fuzzer", &message) == PEER_SEAL_OK);
        assert(bytes_equal(message, input));
        assert(peer_seal_unwrap(seal, datagram, "fuzzer", &message) == PEER_SEAL_REJECTED);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static struct peer_seal *seal;
    if (!seal) {
        struct peer_transport_config config = {
            1, "n1", "default", "127.0.0.1", NULL, "a key that the fuzzer cannot guess"};
        transport = peer_transport_new(&config, &(struct buf){0});
        seal = peer_seal_new(transport);
    }
    struct bytes input = bytes_of(data, size);
    fuzz_opening(input);
    fuzz_seal(seal, input);
    if (size && data[0] == 0x16) { // a handshake record
        fuzz_handshake(input, size % 2);
    }
    return 0;
}
