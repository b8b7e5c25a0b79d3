// Keeps a connection to the cluster that is imported into, and tells its errors apart.
#include "deploy/ringctl/import/target.h"

#include "common/monotonic.h"
#include "common/text.h"
#include "common/util.h"
#include "deploy/ringctl/connect.h"

enum {
    DEFAULT_PORT = 7400,
    RETRY_PAUSE_MS = 100,
    // Enough to find a silent node twice over, and then to wait for its failover.
    PATIENCE_TIMEOUTS = 5,
};

// 100 years, beyond which the native protocol refuses a write.
static const int64_t longest_ttl_ms = 100LL * 365 * 24 * 60 * 60 * 1000;

bool target_init(struct target *target, struct job *job, struct ringcache *client) {
    const char *servers = flag_servers(job->call);
    *target = (struct target){.job = job, .client = client};
    target->seeds = must_calloc(strlen(servers) / 2 + 1, sizeof(*target->seeds));
    target->dialer = (struct dialer){.timeout_ms = job->timeout_ms, .seeds = target->seeds};
    for (const char *at = servers; *at; at += strspn(at, ", ")) {
        size_t size = strcspn(at, ", ");
        target->dialer.seed_count += url_parse_host(bytes_of(at, size), DEFAULT_PORT,
                                                    &target->seeds[target->dialer.seed_count]);
        at += size;
    }
    return flag_password(job->call, "password-file", "RINGCACHE_PASSWORD", &target->password) &&
           dialer_set_tls(&target->dialer, job->call, "tls", false);
}

void target_free(struct target *target) {
    resp_close(&target->resp);
    tls_dialer_free(target->dialer.tls);
    free(target->password);
    free(target->seeds);
}

int target_database(const struct target *target) {
    const struct job *job = target->job;
    return job->into_database == ALL_DATABASES ? job->database : job->into_database;
}

int64_t target_ttl_ms(const struct target *target, int64_t expires_ms) {
    int64_t cap_ms = MIN_OF(target->job->max_ttl_ms, longest_ttl_ms);
    if (!expires_ms) {
        return cap_ms;
    }
    int64_t left_ms = expires_ms - monotonic_ms();
    if (left_ms <= 0) {
        return -1;
    }
    return MIN_OF(left_ms, cap_ms ? cap_ms : longest_ttl_ms);
}

bool target_skips(struct target *target, struct bytes key, size_t value_bytes) {
    bool long_key = key.size > TARGET_KEY_BYTES;
    if (!long_key && value_bytes <= target->max_value_bytes) {
        return false;
    }
    char size[TEXT_SIZE_BYTES];
    char detail[64];
    (void)snprintf(detail, sizeof(detail), "a %s of %s", long_key ? "key" : "value",
                   text_size(size, long_key ? key.size : value_bytes));
    job_count(target->job, SKIPPED_TOO_LARGE, key, detail);
    return true;
}

// Finds a member that serves at the address that the ring gives. Through a tunnel, that address may
// belong to a node of some other cluster, which must not get the keys.
static bool find_member(struct target *target, size_t turn, struct host_port *server) {
    response_message *response = ask(target->client, NULL, ASK_RING, NULL);
    size_t count = response ? response->ring->n_members : 0;
    bool found = false;
    for (size_t i = 0; i < count && !found; i++) {
        const member_message *member = response->ring->members[(turn + i) % count];
        response_message *stats = member->state == MEMBER_STATE(ALIVE)
                                      ? ask(target->client, member, ASK_STATS, NULL)
                                      : NULL;
        found = stats && stat_number(stats, "member_id") == member->id &&
                url_parse_host(bytes_of_text(member->host), (uint16_t)member->port, server);
        ask_free(stats);
    }
    ask_free(response);
    return found;
}

// Takes turns between the nodes of --server and the ring's members.
static bool dial(struct target *target) {
    size_t turn = target->dials / 2;
    bool seeds_turn = target->dials++ % 2 == 0;
    struct host_port server;
    if (seeds_turn || !find_member(target, turn, &server)) {
        server = target->seeds[turn % target->dialer.seed_count];
    }
    target->selected_database = 0;
    return resp_open(&target->resp, &target->dialer, &server, NULL, target->password);
}

static void note_trouble(struct target *target, const char *why) {
    (void)snprintf(target->trouble, sizeof(target->trouble), "%s: %s", target->resp.stream.address,
                   why);
}

bool target_connect(struct target *target) {
    struct resp *resp = &target->resp;
    int database = target_database(target);
    if ((resp->stream.open || dial(target)) && target->selected_database != database) {
        // Its reply is awaited, or a failure would send the writes behind it to the wrong database.
        redisReply *reply = resp_call(resp, "SELECT %d", database);
        if (!resp_is(reply, REDIS_REPLY_STATUS)) {
            stream_fail(&resp->stream, "SELECT failed: %s", resp_complaint(reply));
        }
        freeReplyObject(reply);
        target->selected_database = database;
    }
    if (!resp->stream.open) {
        note_trouble(target, resp->stream.error);
    }
    return resp->stream.open;
}

bool target_must_retry(struct target *target, const redisReply *reply) {
    if (!reply) {
        note_trouble(target, target->resp.stream.error);
        return true;
    }
    bool retry = resp_is_error(reply, "TRYAGAIN") || resp_is_error(reply, "CLUSTERDOWN") ||
                 resp_is_error(reply, "ERR outcome unknown");
    if (retry) {
        note_trouble(target, reply->str);
        // The fault may be this node's own, so the next attempt goes through another.
        stream_fail(&target->resp.stream, "%s", reply->str);
    }
    return retry;
}

enum outcome target_refusal(const redisReply *reply) {
    if (resp_is_error(reply, "OOM")) {
        return SKIPPED_NO_MEMORY;
    }
    const char *text = resp_complaint(reply);
    return strstr(text, "--max-value") || strstr(text, "would be larger") ? SKIPPED_TOO_LARGE
                                                                          : SKIPPED_REFUSED;
}

bool target_await_retry(struct target *target, int64_t since_ms) {
    if ((monotonic_ms() - since_ms) / PATIENCE_TIMEOUTS > target->job->timeout_ms) {
        return job_fail(target->job, "cannot write to ringcache: %s", target->trouble);
    }
    return job_wait(target->job, RETRY_PAUSE_MS);
}

bool target_open(struct target *target, const struct survey *survey) {
    for (size_t i = 0; i < survey->ring->n_members; i++) {
        uint64_t memory_bytes = stat_number(survey->rows[i].stats, "memory_limit_bytes");
        target->node_memory_bytes = MAX_OF(target->node_memory_bytes, memory_bytes);
    }
    redisReply *reply = NULL;
    for (int64_t since_ms = monotonic_ms(); !reply;) {
        if (target_connect(target)) {
            reply = resp_call(&target->resp, "CONFIG GET max-value");
        }
        if (!reply && target_must_retry(target, NULL) && !target_await_retry(target, since_ms)) {
            return false;
        }
    }
    uint64_t bytes = 0;
    bool known = resp_is_strings(reply) && reply->elements == 2 &&
                 text_parse_size(reply->element[1]->str, &bytes);
    if (!known) {
        job_fail(target->job, "ringcache at %s does not tell its --max-value: %s",
                 target->resp.stream.address, resp_complaint(reply));
    }
    target->max_value_bytes = bytes;
    freeReplyObject(reply);
    return known;
}
