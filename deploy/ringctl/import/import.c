// ringctl import: copies the keys of a running Redis or memcached, and reports what became of them.
// It never replaces a key and never leaves part of one, so a second run finishes a broken one.
#include "common/monotonic.h"
#include "common/text.h"
#include "deploy/ringctl/connect.h"
#include "deploy/ringctl/import/losses.h"
#include "deploy/ringctl/import/source.h"
#include "deploy/ringctl/print.h"

#include <inttypes.h>

enum {
    DEFAULT_TIMEOUT_MS = 6000,
    MAX_RATE = 1000 * 1000 * 1000,
    MIN_BANDWIDTH_BYTES = 1024,
};

static bool read_limits(const struct invocation *call, struct job *job) {
    uint64_t into_database = 0;
    if (!flag_duration(call, "timeout", &job->timeout_ms) ||
        !flag_duration(call, "max-ttl", &job->max_ttl_ms) ||
        !flag_number(call, "rate", 1, MAX_RATE, &job->keys_per_second) ||
        !flag_number(call, "into-db", 0, TARGET_DATABASES - 1, &into_database)) {
        return false;
    }
    job->into_database = flag_text(call, "into-db") ? (int)into_database : ALL_DATABASES;
    if (flag_text(call, "max-ttl") && job->max_ttl_ms == 0) {
        print_failure(call, EXIT_USAGE, "--max-ttl must be at least 1ms; leave it out for no cap");
        return false;
    }
    const char *bandwidth = flag_text(call, "bandwidth");
    if (bandwidth && (!text_parse_size(bandwidth, &job->bytes_per_second) ||
                      job->bytes_per_second < MIN_BANDWIDTH_BYTES)) {
        print_failure(call, EXIT_USAGE,
                      "--bandwidth takes a size from 1kb up, such as 20mb, not '%s'", bandwidth);
        return false;
    }
    return true;
}

static bool read_login(const struct invocation *call, struct url *url) {
    char *password = NULL;
    if (!flag_password(call, "source-password-file", SOURCE_PASSWORD_VARIABLE, &password)) {
        return false;
    }
    if (url->password && flag_text(call, "source-password-file")) {
        free(password);
        print_failure(call, EXIT_USAGE,
                      "give the password in the URL or in --source-password-file, not in both");
        return false;
    }
    if (url->password) {
        free(password);
    } else if (password || url->memcached) {
        url->password = password;
    } else {
        // As for redis-cli, a word alone before the @ is the password.
        url->password = url->user;
        url->user = NULL;
    }
    return true;
}

static bool read_source(const struct job *job, struct source *source) {
    const struct invocation *call = job->call;
    struct url *url = &source->url;
    const char *problem = url_parse(call->operands[0], url);
    url_hide_login(call->operands[0]); // from ps
    if (!problem && job->into_database != ALL_DATABASES && !url->memcached &&
        url->database == ALL_DATABASES) {
        problem = "--into-db needs a URL that names one database, as in redis://host:6379/20";
    }
    if (problem) {
        print_failure(call, EXIT_USAGE, "%s", problem);
        return false;
    }
    source->dialer =
        (struct dialer){.timeout_ms = job->timeout_ms, .seeds = &url->server, .seed_count = 1};
    return read_login(call, url) && dialer_set_tls(&source->dialer, call, "source-tls", url->tls);
}

static void print_summary(const struct job *job, const struct losses *losses, int64_t took_ms) {
    const struct tally *tally = &job->tally;
    if (job->call->json) {
        cJSON *object = cJSON_CreateObject();
        cJSON_AddStringToObject(object, "event", job->error[0] ? "stopped" : "finished");
        tally_add_counts(tally, object);
        tally_add_reasons(tally, object);
        losses_add_json(losses, object);
        cJSON_AddNumberToObject(object, "seconds", (double)took_ms / 1000);
        json_print(object);
        return;
    }
    print_line("copied %" PRIu64 " keys in %.1f s; %" PRIu64 " were already there, %" PRIu64
               " had expired or been deleted, and %" PRIu64 " were skipped",
               tally->counts[OUTCOME_COPIED], (double)took_ms / 1000,
               tally->counts[OUTCOME_EXISTED], tally->counts[OUTCOME_GONE], tally_skipped(tally));
    tally_print_reasons(tally);
    losses_print(losses);
}

static enum exit_code copy_and_report(const struct source *source, struct target *target,
                                      const struct survey *before) {
    struct job *job = target->job;
    job_catch_signals();
    bool finished = target_open(target, before) &&
                    (source->url.memcached ? memcached_import : redis_import)(source, target);
    if (!job->started_ms) {
        return print_failure(job->call, EXIT_FAILED, "%s", job->error);
    }
    int64_t took_ms = monotonic_ms() - job->started_ms;
    struct losses losses = losses_since(before, target->client);
    job_end_progress(job);
    print_summary(job, &losses, took_ms);
    if (!finished) {
        return print_failure(job->call, EXIT_FAILED, "%s; run the import again to finish it",
                             job->error);
    }
    return tally_skipped(&job->tally) || losses_any(&losses) ? EXIT_NO : EXIT_DONE;
}

static enum exit_code import(const struct invocation *call, struct ringcache *client) {
    struct job job = {.call = call, .timeout_ms = DEFAULT_TIMEOUT_MS};
    struct source source = {0};
    struct target target = {0};
    enum exit_code code = EXIT_USAGE;
    if (read_limits(call, &job) && read_source(&job, &source) &&
        target_init(&target, &job, client)) {
        struct survey before;
        enum ringcache_status status = survey_take(&before, client);
        code = status == RINGCACHE_OK ? copy_and_report(&source, &target, &before)
                                      : print_client_error(call, client, status);
        survey_free(&before);
    }
    target_free(&target);
    tls_dialer_free(source.dialer.tls);
    url_free(&source.url);
    return code;
}

static const struct flag import_flags[] = {
    {"rate", 0, "N", "copy at most N keys a second"},
    {"bandwidth", 0, "SIZE", "copy at most this much of keys and values a second"},
    {"max-ttl", 0, "TIME", "let no key last longer than this, even one with no TTL"},
    {"into-db", 0, "N", "put the one database that the URL names into database N"},
    {"source-password-file", 0, "FILE", "the source's password; or set " SOURCE_PASSWORD_VARIABLE},
    {"source-tls", 0, NULL, "use TLS to the source; rediss:// and the flags below imply it"},
    {"source-tls-ca", 0, "FILE", "the authorities to trust (default: the system's)"},
    {"source-tls-cert", 0, "FILE", "a client certificate"},
    {"source-tls-key", 0, "FILE", "its key (default: in the certificate's file)"},
    {"source-tls-server-name", 0, "NAME", "the name on its certificate (default: the host)"},
    {0},
};

const struct command command_import = {
    .name = "import",
    .operands = "{redis|rediss|memcached}://[USER@]HOST[:PORT][/DB]",
    .summary = "Copy the keys of a running Redis or memcached, and overwrite none.",
    .min_operands = 1,
    .max_operands = 1,
    .flags = import_flags,
    .run_connected = import,
};
