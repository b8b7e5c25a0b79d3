// The HTTP routes, and the password and the client's certificate in front of them.
#include "server/admin/http.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "server/admin/api.h"
#include "server/admin/assets.h"
#include "server/admin/http_gate.h"
#include "server/admin/http_tls.h"
#include "server/admin/prometheus.h"
#include "server/admin/readiness.h"

#include <event2/buffer.h>
#include <event2/event.h>
#include <openssl/evp.h>
#include <strings.h>

enum {
    HTTP_UNAUTHORIZED = 401,
    HTTP_FORBIDDEN = 403,
    MAX_CREDENTIALS_BYTES = 2048,
};

static const char plain_type[] = "text/plain; charset=utf-8";
static const char json_type[] = "application/json";

struct http {
    struct http_config config;
    struct http_gate *gate;
    struct readiness readiness;
    struct survey *survey;
    // Requests for /api/status. They are answered together, once the survey has no more to wait
    // for.
    struct evhttp_request *waiting[HTTP_MAX_CONNECTIONS];
    size_t waiting_count;
    struct event *progress, *patience;
    struct event *watch; // so that readiness does not depend on when it was asked for
};

static void send_bytes(struct evhttp_request *request, int code, const char *type,
                       struct bytes body) {
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Content-Type", type);
    evhttp_add_header(headers, "Cache-Control", "no-store");
    evhttp_add_header(headers, "X-Content-Type-Options", "nosniff");
    evhttp_add_header(headers, "Content-Security-Policy",
                      "default-src 'self'; base-uri 'none'; form-action 'none'");
    if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD &&
        evbuffer_add(evhttp_request_get_output_buffer(request), body.data, body.size) != 0) {
        code = HTTP_SERVUNAVAIL;
    }
    evhttp_send_reply(request, code, NULL, NULL);
}

static void send_text(struct evhttp_request *request, int code, const char *text) {
    send_bytes(request, code, plain_type, bytes_of_text(text));
}

static void send_document(struct evhttp_request *request, int code, const char *type,
                          const struct buf *body) {
    if (body->failed) {
        send_text(request, HTTP_SERVUNAVAIL, "out of memory\n");
    } else {
        send_bytes(request, code, type, buf_bytes(body));
    }
}

// What a route has to work with. The dispatcher releases the view and frees the body.
struct route_args {
    struct http *http;
    struct evhttp_request *request;
    struct view *view;
    struct buf body;
};

static void serve_health(struct route_args *args) {
    send_text(args->request, HTTP_OK, "ok\n");
}

static const char *take_snapshot(struct http *http, struct snapshot *snapshot) {
    http->config.server->snapshot(http->config.server->context, snapshot);
    return readiness_check(&http->readiness, snapshot);
}

static void watch_readiness(evutil_socket_t fd, short events, void *http) {
    (void)fd, (void)events;
    struct snapshot snapshot;
    take_snapshot(http, &snapshot);
}

static void serve_readiness(struct route_args *args) {
    struct snapshot snapshot;
    const char *obstacle = take_snapshot(args->http, &snapshot);
    buf_printf(&args->body, "%s\n", obstacle ? obstacle : "ready");
    send_document(args->request, obstacle ? HTTP_SERVUNAVAIL : HTTP_OK, plain_type, &args->body);
}

static void serve_metrics(struct route_args *args) {
    struct snapshot snapshot;
    bool ready = !take_snapshot(args->http, &snapshot);
    prometheus_write(&args->body, args->http->config.server, &snapshot, ready);
    send_document(args->request, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8", &args->body);
}

static void serve_ring(struct route_args *args) {
    api_write_ring(&args->body, args->view);
    send_document(args->request, HTTP_OK, json_type, &args->body);
}

// evhttp's own parser of queries would cut a key short at a NUL.
static void serve_location(struct route_args *args) {
    const char *query = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(args->request));
    while (query && strncmp(query, "key=", 4) != 0) {
        query = strchr(query, '&');
        query = query ? query + 1 : NULL;
    }
    char *encoded = query ? strndup(query + 4, strcspn(query + 4, "&")) : NULL;
    size_t size = 0;
    char *key = encoded ? evhttp_uridecode(encoded, 1, &size) : NULL;
    if (key) {
        api_write_location(&args->body, args->view, bytes_of(key, size));
        send_document(args->request, HTTP_OK, json_type, &args->body);
    } else {
        send_text(args->request, HTTP_BADREQUEST, "give the key as /api/locate?key=KEY\n");
    }
    free(key);
    free(encoded);
}

static void serve_status(struct route_args *args) {
    struct http *http = args->http;
    if (http->waiting_count == COUNT_OF(http->waiting)) {
        send_text(args->request, HTTP_SERVUNAVAIL, "too many requests at once\n");
        return;
    }
    if (args->view) {
        survey_refresh(http->survey, args->view, monotonic_ms());
    }
    if (http->waiting_count == 0) {
        evtimer_add(http->patience, &(struct timeval){.tv_usec = SURVEY_PATIENCE_MS * 1000L});
    }
    http->waiting[http->waiting_count++] = args->request;
    event_active(http->progress, EV_READ, 0);
}

static void answer_waiting(evutil_socket_t fd, short what, void *context) {
    (void)fd;
    struct http *http = context;
    int64_t now_ms = monotonic_ms();
    if (!http->waiting_count || (what != EV_TIMEOUT && survey_pending(http->survey, now_ms))) {
        return;
    }
    evtimer_del(http->patience);
    struct view *view = http->config.server->view(http->config.server->context);
    struct buf body = {0};
    api_write_status(&body, &http->config, view, http->survey, now_ms);
    while (http->waiting_count) {
        send_document(http->waiting[--http->waiting_count], HTTP_OK, json_type, &body);
    }
    buf_free(&body);
    view_release(view);
}

static void survey_progressed(void *context) {
    event_active(((struct http *)context)->progress, EV_READ, 0);
}

static void connection_closing(struct evhttp_connection *connection, void *context) {
    struct http *http = context;
    for (size_t i = 0; i < http->waiting_count; i++) {
        struct evhttp_request *request = http->waiting[i];
        struct evhttp_connection *own = evhttp_request_get_connection(request);
        if (own == connection || !own) {
            http->waiting[i] = http->waiting[--http->waiting_count];
            // When the client hangs up first, evhttp detaches the request and leaves it to us.
            if (!own) {
                evhttp_request_free(request);
            }
            return;
        }
    }
}

static void serve_asset(struct evhttp_request *request, const char *path) {
    static const char *const types[][2] = {{".html", "text/html; charset=utf-8"},
                                           {".css", "text/css; charset=utf-8"},
                                           {".js", "text/javascript; charset=utf-8"},
                                           {".svg", "image/svg+xml"}};
    const struct asset *asset = assets;
    while (asset->path && strcmp(asset->path, strcmp(path, "/") == 0 ? "/index.html" : path) != 0) {
        asset++;
    }
    for (size_t i = 0; asset->path && i < COUNT_OF(types); i++) {
        if (strcmp(strrchr(asset->path, '.'), types[i][0]) == 0) {
            send_bytes(request, HTTP_OK, types[i][1], bytes_of(asset->data, asset->size));
            return;
        }
    }
    send_text(request, HTTP_NOTFOUND, "not found; try /, /metrics, /readyz or /api/status\n");
}

// Takes Bearer, or Basic with any user name.
static bool is_authorized(const struct server_api *server, struct evhttp_request *request) {
    const char *header =
        evhttp_find_header(evhttp_request_get_input_headers(request), "Authorization");
    if (!server->options->secrets.password) {
        return true;
    }
    if (!header || strlen(header) > MAX_CREDENTIALS_BYTES) {
        return false;
    }
    const char *token = header + strcspn(header, " ");
    token += strspn(token, " ");
    if (strncasecmp(header, "Bearer ", 7) == 0) {
        return server->password_matches(server->context, bytes_of_text(token));
    }
    unsigned char decoded[MAX_CREDENTIALS_BYTES] = {0};
    if (strncasecmp(header, "Basic ", 6) != 0 ||
        EVP_DecodeBlock(decoded, (const unsigned char *)token, (int)strlen(token)) < 0) {
        return false;
    }
    const char *colon = strchr((const char *)decoded, ':');
    return colon && server->password_matches(server->context, bytes_of_text(colon + 1));
}

static const struct route {
    const char *path;
    void (*serve)(struct route_args *args);
    bool open; // needs no password or certificate, since probes have neither
} routes[] = {
    {"/healthz", serve_health, true},   {"/readyz", serve_readiness, true},
    {"/metrics", serve_metrics, false}, {"/api/status", serve_status, false},
    {"/api/ring", serve_ring, false},   {"/api/locate", serve_location, false},
};

static void dispatch(struct evhttp_request *request, void *context) {
    struct http *http = context;
    const struct server_api *server = http->config.server;
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    const struct route *route = NULL;
    for (size_t i = 0; path && i < COUNT_OF(routes); i++) {
        route = strcmp(routes[i].path, path) == 0 ? &routes[i] : route;
    }
    bool open = route && route->open;
    if (!open && server->options->http_tls && server->options->tls_ca &&
        !http_tls_has_certificate(request)) {
        send_text(request, HTTP_FORBIDDEN, "show a client certificate that --tls-ca has signed\n");
    } else if (!open && !is_authorized(server, request)) {
        evhttp_add_header(headers, "WWW-Authenticate",
                          "Basic realm=\"ringcache\", charset=\"UTF-8\"");
        send_text(request, HTTP_UNAUTHORIZED, "give the node's password, with any user name\n");
    } else if (!(evhttp_request_get_command(request) & (EVHTTP_REQ_GET | EVHTTP_REQ_HEAD))) {
        evhttp_add_header(headers, "Allow", "GET, HEAD");
        send_text(request, HTTP_BADMETHOD, "this port is read-only\n");
    } else if (route) {
        struct route_args args = {
            .http = http, .request = request, .view = server->view(server->context)};
        route->serve(&args);
        view_release(args.view);
        buf_free(&args.body);
    } else {
        serve_asset(request, path ? path : "");
    }
}

struct http *http_new(const struct http_config *config) {
    struct http *http = must_calloc(1, sizeof *http);
    http->config = *config;
    http->survey = survey_new(config, survey_progressed, http);
    http->progress = event_new(config->base, -1, 0, answer_waiting, http);
    http->patience = evtimer_new(config->base, answer_waiting, http);
    http->watch = event_new(config->base, -1, EV_PERSIST, watch_readiness, http);
    http->gate = http_gate_new(&http->config, dispatch, connection_closing, http);
    if (!http->progress || !http->patience || !http->gate || !http->watch ||
        event_add(http->watch, &(struct timeval){.tv_sec = 1}) != 0) {
        http_free(http);
        return NULL;
    }
    return http;
}

void http_free(struct http *http) {
    if (!http) {
        return;
    }
    if (http->gate) {
        http_gate_free(http->gate);
    }
    if (http->progress) {
        event_free(http->progress);
    }
    if (http->patience) {
        event_free(http->patience);
    }
    if (http->watch) {
        event_free(http->watch);
    }
    survey_free(http->survey);
    free(http);
}
