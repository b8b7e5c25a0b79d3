// Lists memcached's keys. While a dump is unread, its crawler waits with locks held, so the dump is
// read to its end at full speed, however slowly the values are copied afterwards.
#include "deploy/ringctl/import/memcached_dump.h"

#include "common/monotonic.h"
#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <unistd.h>

enum {
    BUSY_PAUSE_MS = 200,
    // The crawler is busy during another client's dump, and during its own rounds.
    BUSY_TIMEOUTS = 10,
    RECORD_HEAD_BYTES = offsetof(struct dumped_key, data),
};

bool memcached_lost(struct job *job, const struct stream *stream) {
    return job_fail(job, "lost memcached at %s: %s", stream->address, stream->error);
}

static const char *temporary_folder(void) {
    const char *folder = getenv("TMPDIR");
    return folder && *folder ? folder : "/tmp";
}

static bool file_failed(struct job *job) {
    return job_fail(job, "cannot keep the list of keys in %s: %s; set TMPDIR to another folder",
                    temporary_folder(), strerror(errno));
}

static bool open_file(struct dump *dump, struct job *job) {
    char *path = NULL;
    if (asprintf(&path, "%s/ringctl-XXXXXX", temporary_folder()) < 0) {
        return file_failed(job);
    }
    int fd = mkstemp(path);
    if (fd >= 0) {
        unlink(path);
        dump->file = fdopen(fd, "w+");
    }
    bool opened = dump->file || file_failed(job);
    free(path);
    return opened;
}

// Asks for the dump, and gives its first line.
static bool start(struct job *job, struct stream *stream, char **line) {
    // A walk of the LRUs, which is all that older servers have, misses items that are in use.
    const char *walk = "hash";
    for (int64_t since_ms = monotonic_ms();;) {
        buf_printf(&stream->out, "lru_crawler metadump %s\r\n", walk);
        if (!stream_take_line(stream, line)) {
            return memcached_lost(job, stream);
        }
        struct bytes answer = bytes_of_text(*line);
        if (bytes_start_with(answer, "BADCLASS") && strcmp(walk, "hash") == 0) {
            walk = "all";
        } else if (!bytes_start_with(answer, "BUSY") && !bytes_start_with(answer, "ERROR locked")) {
            return true;
        } else if ((monotonic_ms() - since_ms) / BUSY_TIMEOUTS > job->timeout_ms) {
            return job_fail(job, "memcached at %s stays too busy to list its keys: %s",
                            stream->address, *line);
        } else if (!job_wait(job, BUSY_PAUSE_MS)) {
            return false;
        }
    }
}

// Reads "key=a%20b exp=-1 la=1700000000 cas=1 fetch=no cls=1 size=66".
static bool parse_line(char *line, struct dumped_key *key) {
    const char *item_bytes = strstr(line, " size=");
    if (strncmp(line, "key=", 4) != 0 || !item_bytes) {
        return false;
    }
    char *name = line + 4;
    size_t size = strcspn(name, " ");
    if (!url_decode(name, &size) || !size || size > sizeof(key->data)) {
        return false;
    }
    key->item_bytes = (uint32_t)strtoul(item_bytes + 6, NULL, 10);
    key->size = (uint8_t)size;
    memcpy(key->data, name, size);
    return true;
}

bool dump_take(struct dump *dump, struct job *job, struct stream *stream) {
    *dump = (struct dump){0};
    char *line = NULL;
    if (!open_file(dump, job) || !start(job, stream, &line)) {
        return false;
    }
    while (strcmp(line, "END") != 0) {
        struct dumped_key key;
        if (!parse_line(line, &key)) {
            return job_fail(job,
                            "memcached at %s does not list its keys: %s. It must run with its LRU "
                            "crawler, and without --disable-dumping",
                            stream->address, TEXT_SHOWN(bytes_of_text(line)));
        }
        if (fwrite(&key, RECORD_HEAD_BYTES + key.size, 1, dump->file) != 1) {
            return file_failed(job);
        }
        dump->key_count++;
        if (!job_wait(job, 0) || !stream_take_line(stream, &line)) {
            return memcached_lost(job, stream);
        }
    }
    return fseek(dump->file, 0, SEEK_SET) == 0 || file_failed(job);
}

bool dump_next(struct dump *dump, struct job *job, struct dumped_key *key) {
    return (fread(key, RECORD_HEAD_BYTES, 1, dump->file) == 1 &&
            fread(key->data, key->size, 1, dump->file) == 1) ||
           file_failed(job);
}

void dump_free(struct dump *dump) {
    if (dump->file) {
        (void)fclose(dump->file);
    }
}
