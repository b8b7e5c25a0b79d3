// Creates, reads and destroys saves, so that each step survives a power cut.
#include "server/runtime/state_dir.h"

#include "common/log.h"
#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define SAVE "ringcache.save"
#define UNFINISHED SAVE ".part"
#define REJECTED SAVE ".rejected"

struct state_dir {
    int fd;
    struct buf save_path;
    int old_fd; // or -1
    struct save_file old;
    int new_fd; // or -1
    int write_error;
};

static bool read_old(void *context, uint64_t offset, void *to, size_t size) {
    const struct state_dir *dir = context;
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(dir->old_fd, (char *)to + done, size - done, (off_t)(offset + done));
        if (got <= 0) {
            log_warn("cannot read %s: %s", dir->old.name, got ? strerror(errno) : "it has shrunk");
            return false;
        }
        done += (size_t)got;
    }
    return true;
}

// Only the name goes here. Freeing a large file takes long, and waits for state_dir_release.
static bool destroy_old(void *context, bool is_faulty) {
    const struct state_dir *dir = context;
    bool is_gone = (is_faulty && renameat(dir->fd, SAVE, dir->fd, REJECTED) == 0) ||
                   unlinkat(dir->fd, SAVE, 0) == 0 || errno == ENOENT;
    if (!is_gone || fsync(dir->fd) != 0) {
        log_error("cannot remove %s: %s. A later start might load it, so this node does not serve",
                  dir->old.name, strerror(errno));
        return false;
    }
    return true;
}

void state_dir_release(struct state_dir *dir) {
    if (dir->old_fd >= 0) {
        (void)close(dir->old_fd);
        dir->old_fd = -1;
    }
}

// Whoever else can write to the directory must not choose what the cache holds.
static const char *open_old(struct state_dir *dir) {
    dir->old_fd = openat(dir->fd, SAVE, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    struct stat facts;
    if (dir->old_fd < 0 || fstat(dir->old_fd, &facts) != 0) {
        return errno == ELOOP ? "it is a symbolic link" : strerror(errno);
    }
    dir->old.size = (uint64_t)facts.st_size;
    if (!S_ISREG(facts.st_mode)) {
        return "it is not a file";
    }
    return facts.st_uid == geteuid() ? NULL : "it belongs to another user";
}

static bool find_old(struct state_dir *dir, bool was_unfinished) {
    dir->old = (struct save_file){dir, (const char *)dir->save_path.data, 0, read_old, destroy_old};
    if (faccessat(dir->fd, SAVE, F_OK, AT_SYMLINK_NOFOLLOW) != 0 && errno == ENOENT) {
        if (was_unfinished) {
            log_warn("starting cold: the last run was stopped while it wrote %s", dir->old.name);
        } else {
            log_info("there is no save %s, as after a crash or a leave", dir->old.name);
        }
        return true;
    }
    const char *fault = open_old(dir);
    if (!fault) {
        return true;
    }
    log_warn("starting cold, without the save %s: %s", dir->old.name, fault);
    state_dir_release(dir);
    return destroy_old(dir, true);
}

// Returns what it could not do, or NULL.
static const char *prepare(struct state_dir *dir, const char *path) {
    if (mkdir(path, 0700) != 0 && errno != EEXIST) {
        return "create";
    }
    dir->fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (dir->fd < 0) {
        return "open";
    }
    // Some network file systems have no locks on directories, and go without.
    if (flock(dir->fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        return "lock";
    }
    bool was_unfinished = unlinkat(dir->fd, UNFINISHED, 0) == 0;
    // A disk that is full now may have room by the time that the node stops.
    if (faccessat(dir->fd, ".", W_OK | X_OK, AT_EACCESS) != 0) {
        return "write to";
    }
    return find_old(dir, was_unfinished) ? NULL : "remove the save in";
}

struct state_dir *state_dir_open(const char *path, struct buf *error) {
    struct state_dir *dir = must_calloc(1, sizeof *dir);
    dir->fd = dir->old_fd = dir->new_fd = -1;
    (void)buf_must_reserve(&dir->save_path, strlen(path) + sizeof "/" SAVE);
    buf_printf(&dir->save_path, "%s/" SAVE, path);
    const char *failed = prepare(dir, path);
    if (failed) {
        buf_printf(error, "cannot %s --state-dir %s: %s", failed, path,
                   errno == EWOULDBLOCK ? "another node is using it" : strerror(errno));
        state_dir_close(dir);
        return NULL;
    }
    return dir;
}

void state_dir_close(struct state_dir *dir) {
    if (!dir) {
        return;
    }
    state_dir_release(dir);
    if (dir->fd >= 0) {
        (void)close(dir->fd);
    }
    buf_free(&dir->save_path);
    free(dir);
}

const struct save_file *state_dir_save(const struct state_dir *dir) {
    return dir->old_fd >= 0 ? &dir->old : NULL;
}

static bool note(struct state_dir *dir, bool succeeded) {
    dir->write_error = succeeded || dir->write_error ? dir->write_error : errno;
    return !dir->write_error;
}

bool state_dir_begin(struct state_dir *dir) {
    (void)unlinkat(dir->fd, REJECTED, 0); // its room may be needed
    dir->new_fd = openat(dir->fd, UNFINISHED, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return note(dir, dir->new_fd >= 0);
}

bool state_dir_write(struct state_dir *dir, struct bytes bytes) {
    while (bytes.size) {
        ssize_t written = write(dir->new_fd, bytes.data, bytes.size);
        if (!note(dir, written >= 0)) {
            return false;
        }
        bytes = bytes_after(bytes, (size_t)written);
    }
    return true;
}

bool state_dir_end(struct state_dir *dir, bool is_whole) {
    bool is_kept = is_whole && note(dir, fsync(dir->new_fd) == 0) &&
                   note(dir, renameat(dir->fd, UNFINISHED, dir->fd, SAVE) == 0) &&
                   note(dir, fsync(dir->fd) == 0);
    if (dir->new_fd >= 0) {
        (void)close(dir->new_fd);
        (void)unlinkat(dir->fd, UNFINISHED, 0);
    }
    if (!is_kept) {
        (void)unlinkat(dir->fd, SAVE, 0);
    }
    errno = dir->write_error;
    return is_kept;
}
