// Key updates on a client's TLS connection, also while its socket is full.
#include "common/rng.h"
#include "common/util.h"
#include "server/net/clients/client_socket.h"
#include "tests/unit/unit.h"

#include <openssl/pem.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    INTERVAL = 3,
    ROUNDS = 3000,
};

struct rig {
    struct options options;
    struct tls *tls;
    struct client_socket server;
    SSL *client;
    unsigned server_updates, client_updates; // as the client saw them
};

static void count_updates(int sending, int version, int type, const void *data, size_t size,
                          SSL *ssl, void *context) {
    (void)version, (void)size, (void)ssl;
    struct rig *rig = context;
    if (type == SSL3_RT_HANDSHAKE && *(const uint8_t *)data == SSL3_MT_KEY_UPDATE) {
        ++*(sending ? &rig->client_updates : &rig->server_updates);
    }
}

static void load_certificate(struct rig *rig) {
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 0);
    FILE *file = fdopen(memfd_create("pem", MFD_CLOEXEC), "w");
    CU_ASSERT_FATAL(X509_set_pubkey(certificate, key) && X509_sign(certificate, key, EVP_sha256()));
    CU_ASSERT_FATAL(PEM_write_X509(file, certificate) &&
                    PEM_write_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL) && !fflush(file));
    char path[32];
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", fileno(file));
    rig->options.tls_cert = rig->options.tls_key = path;
    struct buf error = {0};
    rig->tls = tls_new(&rig->options, &error);
    rig->options.tls_cert = rig->options.tls_key = NULL;
    CU_ASSERT_PTR_NOT_NULL_FATAL(rig->tls);
    (void)fclose(file);
    X509_free(certificate);
    EVP_PKEY_free(key);
}

static size_t server_read(struct rig *rig) {
    uint8_t room[256];
    size_t size = 0;
    CU_ASSERT_FATAL(client_socket_read(&rig->server, room, sizeof room, &size) == SOCKET_OK);
    return size;
}

static void rig_open(struct rig *rig, int version) {
    *rig = (struct rig){0};
    load_certificate(rig);
    int ends[2];
    CU_ASSERT_FATAL(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    (void)setsockopt(ends[0], SOL_SOCKET, SO_SNDBUF, &(int){1}, sizeof(int));
    rig->server = (struct client_socket){.fd = ends[0], .tls = rig->tls};
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_max_proto_version(context, version);
    rig->client = SSL_new(context);
    SSL_CTX_free(context);
    SSL_set_fd(rig->client, ends[1]);
    SSL_set_msg_callback(rig->client, count_updates);
    SSL_set_msg_callback_arg(rig->client, rig);
    for (int i = 0; i < 10 && client_socket_is_handshaking(&rig->server); i++) {
        (void)SSL_connect(rig->client);
        server_read(rig);
    }
    CU_ASSERT_FATAL(SSL_connect(rig->client) == 1 && !client_socket_is_handshaking(&rig->server));
    CU_ASSERT(rig->server.key_update.interval == KEY_UPDATE_LONGEST_INTERVAL);
    rig->server.key_update.interval = INTERVAL;
}

static void rig_close(struct rig *rig) {
    close(SSL_get_fd(rig->client));
    SSL_free(rig->client);
    client_socket_close(&rig->server, false);
    tls_free(rig->tls);
}

// Reads what has come, in which each byte is the low byte of its offset.
static void client_read(struct rig *rig, size_t *offset) {
    uint8_t room[4096];
    for (size_t size = 0; SSL_read_ex(rig->client, room, sizeof room, &size);) {
        for (size_t i = 0; i < size; i++) {
            CU_ASSERT_FATAL(room[i] == (uint8_t)(*offset)++);
        }
    }
    CU_ASSERT_FATAL(SSL_get_error(rig->client, 0) == SSL_ERROR_WANT_READ);
}

// Returns whether the socket took it.
static bool server_write(struct rig *rig, struct output *output) {
    size_t size = 0;
    enum socket_status status = client_socket_write(&rig->server, output, &size);
    CU_ASSERT_FATAL(status == SOCKET_OK || status == SOCKET_BLOCKED);
    output_consume(output, size);
    return status == SOCKET_OK;
}

static void replies_stay_whole_through_updates_on_a_full_socket(void) {
    struct rig rig;
    rig_open(&rig, TLS1_3_VERSION);
    struct rng rng = {unit_seed()};
    struct output output = {0};
    size_t queued = 0;
    size_t received = 0;
    unsigned records = 0;
    unsigned blocked_updates = 0;
    for (int round = 0; round < ROUNDS || output_size(&output); round++) {
        for (size_t n = output_size(&output) ? 0 : 1 + rng_next(&rng) % 2000; n; n--) {
            buf_append(&output.buf, &(uint8_t){(uint8_t)queued++}, 1);
        }
        records += server_write(&rig, &output);
        blocked_updates += !SSL_is_init_finished(rig.server.ssl);
        // A connection that seemed to be in its handshake would be closed for taking too long.
        CU_ASSERT_FATAL(server_read(&rig) == 0 && !client_socket_is_handshaking(&rig.server));
        if (rng_next(&rng) % 4 == 0) {
            client_read(&rig, &received);
        }
    }
    client_read(&rig, &received);
    CU_ASSERT(received == queued && blocked_updates > 0);
    CU_ASSERT(rig.server_updates >= records / INTERVAL - 1);
    output_free(&output);
    rig_close(&rig);
}

// Sends `count` records, and has the server answer once.
static void exchange(struct rig *rig, unsigned count, size_t *received) {
    for (unsigned i = 0; i < count; i++) {
        CU_ASSERT_FATAL(SSL_write(rig->client, "x", 1) == 1 && server_read(rig) == 1);
    }
    struct output output = {0};
    buf_append(&output.buf, &(uint8_t){(uint8_t)*received}, 1);
    CU_ASSERT(server_write(rig, &output));
    output_free(&output);
    client_read(rig, received);
}

static void a_client_that_sends_much_is_asked_to_update_once(void) {
    struct rig rig;
    rig_open(&rig, TLS1_3_VERSION);
    size_t received = 0;
    client_read(&rig, &received);
    for (unsigned i = 1; i <= 5; i++) {
        exchange(&rig, 2 * INTERVAL, &received);
        exchange(&rig, 0, &received);
        CU_ASSERT(rig.server_updates == i && rig.client_updates == i - 1);
    }
    CU_ASSERT(received == 10);
    rig_close(&rig);
}

static void tls_1_2_goes_on_without_updates(void) {
    struct rig rig;
    rig_open(&rig, TLS1_2_VERSION);
    size_t received = 0;
    for (int i = 0; i < 4 * INTERVAL; i++) {
        exchange(&rig, 1, &received);
    }
    CU_ASSERT(received == 4 * INTERVAL && rig.server_updates == 0);
    rig_close(&rig);
}

UNIT_MAIN("key_update", UNIT(replies_stay_whole_through_updates_on_a_full_socket),
          UNIT(a_client_that_sends_much_is_asked_to_update_once),
          UNIT(tls_1_2_goes_on_without_updates))
