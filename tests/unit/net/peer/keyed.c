// Makes transports whose key files live in memory.
#include "tests/unit/net/peer/keyed.h"

#include "common/log.h"
#include "tests/unit/unit.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

static void write_keys(int file, const char *keys) {
    CU_ASSERT_FATAL(ftruncate(file, 0) == 0);
    CU_ASSERT_FATAL(pwrite(file, keys, strlen(keys), 0) == (ssize_t)strlen(keys));
}

struct keyed keyed_new(uint64_t id, const char *cluster, const char *host, const char *keys) {
    log_configure(LOG_LEVEL_OFF, false);
    struct keyed keyed = {.key_file = memfd_create("keys", MFD_CLOEXEC)};
    write_keys(keyed.key_file, keys ? keys : "");
    char name[32];
    char path[32];
    (void)snprintf(name, sizeof name, "n%u", (unsigned)id);
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", keyed.key_file);
    struct peer_transport_config config = {.id = id,
                                           .name = name,
                                           .cluster = cluster,
                                           .bind_host = host,
                                           .key_file = keys ? path : NULL};
    struct buf error = {0};
    keyed.transport = peer_transport_new(&config, &error);
    CU_ASSERT_PTR_NOT_NULL_FATAL(keyed.transport);
    return keyed;
}

void keyed_reload(struct keyed *keyed, const char *keys) {
    write_keys(keyed->key_file, keys);
    peer_transport_reload(keyed->transport);
}

void keyed_free(struct keyed *keyed) {
    peer_transport_free(keyed->transport);
    close(keyed->key_file);
}
