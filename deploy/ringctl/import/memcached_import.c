// Imports from memcached: lists its keys, and reads them with meta gets, which give a value with
// its flags and its TTL. libmemcached has neither those, nor the list, nor TLS.
#include "common/monotonic.h"
#include "common/text.h"
#include "common/util.h"
#include "deploy/ringctl/import/memcached_dump.h"
#include "deploy/ringctl/import/source.h"
#include "deploy/ringctl/import/write.h"

#include <ctype.h>
#include <openssl/evp.h>

enum {
    MAX_ITEM_BYTES = 1024 * 1024 * 1024, // the most that memcached's -I allows
};

struct batch {
    struct job *job;
    struct target *target;
    struct stream *stream;
    struct dumped_key *keys;
    struct entry *entries; // their values point into `values` once all have been read
    size_t key_count, entry_count;
    struct buf values;
};

static bool greet(const struct source *source, struct job *job, struct stream *stream) {
    const struct url *url = &source->url;
    char *line = NULL;
    bool answered = stream_open(stream, &source->dialer, &url->server);
    if (answered) {
        buf_append_text(&stream->out, "mn\r\n");
        answered = stream_take_line(stream, &line);
    }
    // The login is a set, so a server that does not ask for one would store the password.
    if (answered && strcmp(line, "CLIENT_ERROR unauthenticated") == 0) {
        if (!url->user || !url->password) {
            return job_fail(job,
                            "memcached at %s wants a user and a password; write "
                            "memcached://USER@HOST, and " SOURCE_PASSWORD_ADVICE,
                            stream->address);
        }
        buf_printf(&stream->out, "set login 0 0 %zu\r\n%s %s\r\n",
                   strlen(url->user) + 1 + strlen(url->password), url->user, url->password);
        answered = stream_take_line(stream, &line);
        if (answered && strcmp(line, "STORED") != 0) {
            return job_fail(job, "memcached at %s refused the user or the password",
                            stream->address);
        }
    } else if (answered && strcmp(line, "MN") != 0) {
        return job_fail(job, "%s is not a memcached of version 1.6 or later: it answered '%s'",
                        stream->address, TEXT_SHOWN(bytes_of_text(line)));
    }
    return answered ||
           job_fail(job, "cannot use memcached at %s: %s%s", stream->address, stream->error,
                    stream_hung_up(stream) && !source->dialer.tls
                        ? "; if it uses TLS, add --source-tls. With SASL it cannot list its keys"
                        : "");
}

// The u keeps the read from changing what memcached will evict.
static void ask_for(struct stream *stream, const struct dumped_key *key) {
    bool plain = true;
    for (size_t i = 0; i < key->size; i++) {
        plain = plain && key->data[i] != ' ' && key->data[i] != '\n' && key->data[i] != '\0';
    }
    if (plain) {
        buf_printf(&stream->out, "mg %.*s v f t u\r\n", key->size, (const char *)key->data);
    } else {
        uint8_t encoded[MEMCACHED_KEY_BYTES / 3 * 4 + 5];
        EVP_EncodeBlock(encoded, key->data, key->size);
        buf_printf(&stream->out, "mg %s b v f t u\r\n", (const char *)encoded);
    }
}

// Reads the number that follows `prefix` in a line such as "VA 5 f0 t-1".
static bool number_after(const char *line, const char *prefix, long long min, long long max,
                         long long *number) {
    const char *found = strstr(line, prefix);
    if (!found) {
        return false;
    }
    char *end = NULL;
    *number = strtoll(found + strlen(prefix), &end, 10);
    return isdigit((uint8_t)end[-1]) && *number >= min && *number <= max;
}

static bool read_item(struct batch *batch, struct bytes key, int64_t asked_ms) {
    struct job *job = batch->job;
    char *line = NULL;
    if (!stream_take_line(batch->stream, &line)) {
        return memcached_lost(job, batch->stream);
    }
    if (strcmp(line, "EN") == 0 || strstr(line, "_ERROR ")) {
        job_count(job, line[0] == 'E' ? OUTCOME_GONE : SKIPPED_UNREADABLE, key, line);
        return true;
    }
    long long size = 0;
    long long flags = 0;
    long long ttl_s = 0;
    if (!number_after(line, "VA ", 0, MAX_ITEM_BYTES, &size) ||
        !number_after(line, " f", 0, UINT32_MAX, &flags) ||
        !number_after(line, " t", -1, UINT32_MAX, &ttl_s)) {
        return job_fail(job, "memcached at %s answered a read with '%s'", batch->stream->address,
                        TEXT_SHOWN(bytes_of_text(line)));
    }
    // X marks a value that was invalidated, and Z on an empty one a placeholder that some client is
    // to fill. Without its mark, either would pass for a good value.
    bool invalid = strstr(line, " X") || (size == 0 && strstr(line, " Z"));
    struct bytes block;
    if (!stream_take(batch->stream, (size_t)size + 2, &block)) {
        return memcached_lost(job, batch->stream);
    }
    if (invalid) {
        job_count(job, OUTCOME_GONE, key, NULL);
        return true;
    }
    buf_append(&batch->values, block.data, (size_t)size);
    batch->entries[batch->entry_count++] =
        (struct entry){.key = key,
                       .expires_ms = entry_expiry(asked_ms, ttl_s * 1000),
                       .value.size = (size_t)size,
                       .flags = (uint32_t)flags};
    return !batch->values.failed || job_fail(job, "ringctl is out of memory");
}

static bool copy_batch(struct batch *batch) {
    int64_t asked_ms = monotonic_ms();
    batch->entry_count = 0;
    batch->values.size = 0;
    size_t key_bytes = 0;
    for (size_t i = 0; i < batch->key_count; i++) {
        ask_for(batch->stream, &batch->keys[i]);
        key_bytes += batch->keys[i].size;
    }
    for (size_t i = 0; i < batch->key_count; i++) {
        if (!read_item(batch, bytes_of(batch->keys[i].data, batch->keys[i].size), asked_ms)) {
            return false;
        }
    }
    const uint8_t *value = batch->values.data;
    for (size_t i = 0; i < batch->entry_count; i++) {
        batch->entries[i].value.data = value;
        value += batch->entries[i].value.size;
    }
    return write_entries(batch->target, batch->entries, batch->entry_count) &&
           job_pace(batch->job, batch->key_count, key_bytes + batch->values.size);
}

static bool copy_dump(struct target *target, struct stream *stream, struct dump *dump) {
    struct job *job = target->job;
    size_t most = job_batch_keys(job);
    struct batch batch = {job, target, stream, .keys = must_calloc(most, sizeof(*batch.keys)),
                          .entries = must_calloc(most, sizeof(*batch.entries))};
    bool ok = true;
    for (uint64_t left = dump->key_count; ok && left; left -= batch.key_count) {
        batch.key_count = 0;
        for (size_t bytes = 0;
             ok && batch.key_count < MIN_OF(left, most) && bytes < job_batch_bytes(job);) {
            struct dumped_key *key = &batch.keys[batch.key_count++];
            ok = dump_next(dump, job, key);
            bytes += key->item_bytes;
        }
        ok = ok && copy_batch(&batch);
    }
    buf_free(&batch.values);
    free(batch.entries);
    free(batch.keys);
    return ok;
}

bool memcached_import(const struct source *source, struct target *target) {
    struct job *job = target->job;
    struct stream stream = {0};
    struct dump dump = {0};
    bool ok = greet(source, job, &stream) && dump_take(&dump, job, &stream);
    if (ok) {
        char name[HOST_PORT_BYTES + 16];
        (void)snprintf(name, sizeof(name), "memcached at %s", stream.address);
        job_start(job, name, dump.key_count);
        ok = copy_dump(target, &stream, &dump);
    }
    dump_free(&dump);
    stream_close(&stream);
    return ok;
}
