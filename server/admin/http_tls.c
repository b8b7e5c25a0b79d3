// Puts an HTTP connection under libevent's TLS, and turns plain HTTP away.
#include "server/admin/http_tls.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

struct bufferevent *http_tls_wrap(struct event_base *base, SSL *ssl) {
    if (!ssl) {
        return NULL;
    }
    // libevent waits for the socket whenever no decrypted byte is left, so records that OpenSSL had
    // read ahead would never be seen.
    SSL_set_read_ahead(ssl, 0);
    return bufferevent_openssl_socket_new(base, -1, ssl, BUFFEREVENT_SSL_ACCEPTING,
                                          BEV_OPT_CLOSE_ON_FREE);
}

enum http_opening http_tls_check_opening(int fd) {
    static const char answer[] = "HTTP/1.1 400 Bad Request\r\n"
                                 "Content-Type: text/plain; charset=utf-8\r\n"
                                 "Connection: close\r\n\r\n"
                                 "this port requires TLS: use https://\n";
    uint8_t first = 0;
    ssize_t size = recv(fd, &first, 1, MSG_PEEK);
    if (size < 0 && (errno == EAGAIN || errno == EINTR)) {
        return HTTP_OPENING_NONE_YET;
    }
    if (size > 0 && first == SSL3_RT_HANDSHAKE) {
        return HTTP_OPENING_TLS;
    }
    if (size > 0) {
        (void)send(fd, answer, sizeof answer - 1, MSG_NOSIGNAL); // a new socket has room for it
        (void)shutdown(fd, SHUT_WR);
    }
    return HTTP_OPENING_REFUSED;
}

void http_tls_close(struct bufferevent *buffered) {
    SSL *ssl = bufferevent_openssl_get_ssl(buffered);
    // A reply without a length ends with the connection, and close_notify says that it is whole.
    if (ssl && SSL_is_init_finished(ssl) &&
        !evbuffer_get_length(bufferevent_get_output(buffered))) {
        (void)SSL_shutdown(ssl);
        ERR_clear_error();
    }
}

static SSL *ssl_of(struct evhttp_request *request) {
    return bufferevent_openssl_get_ssl(
        evhttp_connection_get_bufferevent(evhttp_request_get_connection(request)));
}

bool http_tls_is_encrypted(struct evhttp_request *request) {
    return ssl_of(request) != NULL;
}

bool http_tls_has_certificate(struct evhttp_request *request) {
    SSL *ssl = ssl_of(request);
    return ssl && SSL_get0_peer_certificate(ssl) && SSL_get_verify_result(ssl) == X509_V_OK;
}
