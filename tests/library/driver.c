// Calls libringcache as the lines on standard input say, and answers each with one line.
// Usage: library_driver SERVERS. Bytes are written as x and then hex digits.
#include "common/client/ringcache.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char *word(void) {
    return strtok(NULL, " \n");
}

static uint64_t number(void) {
    return strtoull(word(), NULL, 10);
}

// Decodes the next word in its own place.
static const char *hex(size_t *size) {
    char *text = word();
    *size = strlen(text) / 2;
    for (size_t i = 0; i < *size; i++) {
        char digits[] = {text[1 + 2 * i], text[2 + 2 * i], '\0'};
        text[i] = (char)strtoul(digits, NULL, 16);
    }
    text[*size] = '\0';
    return text;
}

static void print_hex(const char *bytes, size_t size) {
    printf(" x");
    for (size_t i = 0; i < size; i++) {
        putchar("0123456789abcdef"[(uint8_t)bytes[i] >> 4]);
        putchar("0123456789abcdef"[bytes[i] & 15]);
    }
}

// `later_bytes` and `later_value` play a program built against a header with more fields.
static enum ringcache_status run(struct ringcache *client) {
    size_t count = number();
    size_t later_bytes = number();
    int later_value = (int)number();
    size_t op_size = sizeof(struct ringcache_op) + later_bytes;
    char *array = calloc(count + 1, op_size);
    for (size_t i = 0; i < count; i++) {
        struct ringcache_op *op = (void *)(array + i * op_size);
        op->kind = (enum ringcache_kind)number();
        op->key = hex(&op->key_size);
        op->value = hex(&op->value_size);
        op->ttl_ms = number();
        op->flags = (uint32_t)number();
        op->condition = (enum ringcache_condition)number();
        op->version = number();
        op->delta = (int64_t)number();
        memset(op + 1, later_value, later_bytes);
    }
    enum ringcache_status status = ringcache_run_sized(client, (void *)array, count, op_size);
    for (size_t i = 0; i < count; i++) {
        const struct ringcache_op *op = (void *)(array + i * op_size);
        printf(" %d", op->status);
        print_hex(op->result.value, op->result.value_size);
        printf(" %" PRIu64 " %" PRIu64 " %" PRId64 " %" PRIu64, op->result.version,
               op->result.ttl_ms, op->result.number, op->result.flags);
    }
    free(array);
    return status;
}

static enum ringcache_status on_one_key(struct ringcache *client, const char *verb) {
    size_t key_size = 0;
    size_t size = 0;
    const char *key = hex(&key_size);
    const char *value = NULL;
    if (strcmp(verb, "set") == 0) {
        value = hex(&size);
        return ringcache_set(client, key, key_size, value, size, number());
    }
    if (strcmp(verb, "delete") == 0) {
        return ringcache_delete(client, key, key_size);
    }
    if (strcmp(verb, "touch") == 0) {
        return ringcache_touch(client, key, key_size, number());
    }
    if (strcmp(verb, "increment") == 0) {
        int64_t sum = 0;
        enum ringcache_status status =
            ringcache_increment(client, key, key_size, (int64_t)number(), &sum);
        printf(" %" PRId64, sum);
        return status;
    }
    enum ringcache_status status = ringcache_get(client, key, key_size, &value, &size);
    if (strcmp(verb, "copy") == 0) { // passes the client's own pointer back to it
        key = hex(&key_size);
        return ringcache_set(client, key, key_size, value, size, 0);
    }
    print_hex(value, value ? size + 1 : 0);
    return status;
}

static void print_stat(void *context, const char *name, uint64_t value, const char *text) {
    (void)context;
    print_hex(name, strlen(name));
    if (text) {
        print_hex(text, strlen(text));
    } else {
        printf(" %" PRIu64, value);
    }
}

static enum ringcache_status obey(struct ringcache *client, const char *verb) {
    size_t size = 0;
    if (strcmp(verb, "number") == 0 || strcmp(verb, "text") == 0) {
        enum ringcache_option option = (enum ringcache_option)number();
        return verb[0] == 'n' ? ringcache_set_number(client, option, number())
                              : ringcache_set_text(client, option, hex(&size));
    }
    if (strcmp(verb, "ping") == 0) {
        return ringcache_ping(client);
    }
    if (strcmp(verb, "flush") == 0) {
        return ringcache_flush(client, (int)number());
    }
    if (strcmp(verb, "stats") == 0) {
        return ringcache_stats(client, print_stat, NULL);
    }
    return strcmp(verb, "run") == 0 ? run(client) : on_one_key(client, verb);
}

int main(int argc, char **argv) {
    (void)signal(SIGPIPE, SIG_DFL);
    struct ringcache *client = ringcache_new(argc > 1 ? argv[1] : NULL);
    char *line = NULL;
    size_t capacity = 0;
    while (client && getline(&line, &capacity, stdin) > 0) {
        printf(" %d", obey(client, strtok(line, " \n")));
        print_hex(ringcache_error(client), strlen(ringcache_error(client)));
        putchar('\n');
        (void)fflush(stdout);
    }
    free(line);
    ringcache_free(client);
    return client == NULL;
}
