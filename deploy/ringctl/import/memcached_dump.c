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
    GROWTH_STARTS_MS = 2000,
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

static void take_stat(const char *line, const char *prefix, uint64_t *number) {
    if (strncmp(line, prefix, strlen(prefix)) == 0) {
        *number = strtoull(line + strlen(prefix), NULL, 10);
    }
}

// In memcached 1.6.18 a walk of the hash table blocks while the table grows, and one that starts as
// the table is about to grow can leave the crawler stuck. The table grows at 1.5 items a bucket,
// within a second, unless the crawler holds that up or growth is turned off.
static bool ask_if_growing(struct stream *stream, int64_t waited_ms, bool *growing) {
    uint64_t expanding = 0;
    uint64_t crawling = 0;
    uint64_t power = 0;
    uint64_t items = 0;
    char *line = NULL;
    buf_append_text(&stream->out, "stats\r\n");
    while (stream_take_line(stream, &line) && strncmp(line, "STAT ", 5) == 0) {
        take_stat(line, "STAT hash_is_expanding ", &expanding);
        take_stat(line, "STAT lru_crawler_running ", &crawling);
        take_stat(line, "STAT hash_power_level ", &power);
        take_stat(line, "STAT curr_items ", &items);
    }
    bool due = power > 0 && power < 32 && items > (UINT64_C(3) << power) / 2;
    *growing = expanding || (due && (crawling || waited_ms < GROWTH_STARTS_MS));
    return stream->open;
}

static bool says_busy(const char *line) {
    return strncmp(line, "BUSY", 4) == 0 || strncmp(line, "ERROR locked", 12) == 0;
}

static bool ask_for_dump(struct stream *stream, char **line) {
    buf_append_text(&stream->out, "lru_crawler metadump hash\r\n");
    if (stream_take_line(stream, line) && strncmp(*line, "BADCLASS", 8) == 0) {
        // An older server can only walk its LRUs, which may miss items that are in use.
        buf_append_text(&stream->out, "lru_crawler metadump all\r\n");
        stream_take_line(stream, line);
    }
    return stream->open;
}

// Starts the dump once memcached is free to, and gives its first line.
static bool start(struct job *job, struct stream *stream, char **line) {
    int64_t since_ms = monotonic_ms();
    do {
        int64_t waited_ms = monotonic_ms() - since_ms;
        if (waited_ms / BUSY_TIMEOUTS > job->timeout_ms) {
            return job_fail(job,
                            "memcached at %s stays too busy to list its keys: another dump or "
                            "crawl is running, or its hash table is growing. Try again later",
                            stream->address);
        }
        bool growing = false;
        if (!ask_if_growing(stream, waited_ms, &growing) ||
            (!growing && !ask_for_dump(stream, line))) {
            return memcached_lost(job, stream);
        }
        if (!growing && !says_busy(*line)) {
            return true;
        }
    } while (job_wait(job, BUSY_PAUSE_MS));
    return false;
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
