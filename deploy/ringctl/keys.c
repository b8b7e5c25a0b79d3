// ringctl get, set and del.
#include "common/text.h"
#include "common/util.h"
#include "deploy/ringctl/ask.h"
#include "deploy/ringctl/print.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    MAX_INPUT_BYTES = 512 * 1024 * 1024, // the most that --max-value can be
    READ_BYTES = 64 * 1024,
};

#define DATABASE_FLAG                                                                              \
    { "db", 0, "N", "the database, from 0 to 15 (default 0)" }

static bool choose_database(const struct invocation *call, struct ringcache *client) {
    uint64_t database = 0;
    return flag_number(call, "db", 0, 15, &database) &&
           ringcache_set_number(client, RINGCACHE_DATABASE, database) == RINGCACHE_OK;
}

static struct ringcache_op op_on(enum ringcache_kind kind, const char *key) {
    return (struct ringcache_op){.kind = kind, .key = key, .key_size = strlen(key)};
}

// The start of every answer in JSON.
static cJSON *describe(const struct ringcache_op *op, const char *verdict) {
    cJSON *object = cJSON_CreateObject();
    json_add_bytes(object, "key", bytes_of(op->key, op->key_size));
    cJSON_AddBoolToObject(object, verdict, op->status == RINGCACHE_OK);
    if (op->status == RINGCACHE_OK) {
        // As a string, since many readers round numbers above 2^53.
        char version[24];
        (void)snprintf(version, sizeof(version), "%" PRIu64, op->result.version);
        cJSON_AddStringToObject(object, "version", version);
    }
    return object;
}

static void print_value(const struct invocation *call, struct bytes value) {
    bool raw = flag_text(call, "raw");
    struct buf shown = {0};
    if (!raw && isatty(STDOUT_FILENO)) {
        text_escape(&shown, value);
        value = buf_bytes(&shown);
    }
    if (value.size) {
        (void)fwrite(value.data, 1, value.size, stdout);
    }
    if (!raw) {
        putchar('\n');
    }
    buf_free(&shown);
}

static enum exit_code get(const struct invocation *call, struct ringcache *client) {
    if (!choose_database(call, client)) {
        return EXIT_USAGE;
    }
    struct ringcache_op op = op_on(RINGCACHE_GET, call->operands[0]);
    if (ringcache_run(client, &op, 1) != RINGCACHE_OK) {
        return print_client_error(call, client, op.status);
    }
    bool found = op.status == RINGCACHE_OK;
    struct bytes value = bytes_of(op.result.value, op.result.value_size);
    if (call->json) {
        cJSON *object = describe(&op, "found");
        if (found) {
            json_add_bytes(object, "value", value);
            json_add_count(object, "flags", op.result.flags);
            json_add_count(object, "ttl_ms", op.result.ttl_ms);
        }
        json_print(object);
    } else if (found) {
        print_value(call, value);
    } else if (isatty(STDERR_FILENO)) {
        print_failure(call, EXIT_NO, "no such key");
    }
    return found ? EXIT_DONE : EXIT_NO;
}

// Returns why standard input is of no use, or NULL.
static const char *read_input(struct buf *input) {
    for (size_t got = 1; got && input->size <= MAX_INPUT_BYTES; input->size += got) {
        uint8_t *room = buf_reserve(input, READ_BYTES);
        if (!room) {
            return strerror(ENOMEM);
        }
        got = fread(room, 1, READ_BYTES, stdin);
    }
    if (ferror(stdin)) {
        return strerror(errno);
    }
    return input->size > MAX_INPUT_BYTES ? "it is larger than any --max-value" : NULL;
}

static bool read_set_flags(const struct invocation *call, struct ringcache_op *op) {
    static const char *const conditions[] = {[RINGCACHE_IF_ABSENT] = "if-absent",
                                             [RINGCACHE_IF_PRESENT] = "if-present",
                                             [RINGCACHE_IF_VERSION] = "if-version"};
    for (size_t i = RINGCACHE_IF_ABSENT; i < COUNT_OF(conditions); i++) {
        if (flag_text(call, conditions[i]) && op->condition) {
            print_failure(call, EXIT_USAGE, "--%s and --%s exclude each other",
                          conditions[op->condition], conditions[i]);
            return false;
        }
        if (flag_text(call, conditions[i])) {
            op->condition = (enum ringcache_condition)i;
        }
    }
    int64_t ttl_ms = 0;
    uint64_t flags = 0;
    bool right = flag_duration(call, "ttl", &ttl_ms) &&
                 flag_number(call, "flags", 0, UINT32_MAX, &flags) &&
                 flag_number(call, "if-version", 0, UINT64_MAX, &op->version);
    op->ttl_ms = (uint64_t)ttl_ms;
    op->flags = (uint32_t)flags;
    return right;
}

static enum exit_code store(const struct invocation *call, struct ringcache *client,
                            struct ringcache_op *op, struct bytes value) {
    op->value = value.data;
    op->value_size = value.size;
    if (ringcache_run(client, op, 1) != RINGCACHE_OK) {
        return print_client_error(call, client, op->status);
    }
    if (call->json) {
        cJSON *object = describe(op, "stored");
        if (op->status != RINGCACHE_OK) {
            cJSON_AddStringToObject(object, "reason", ringcache_status_text(op->status));
        }
        json_print(object);
    } else if (op->status == RINGCACHE_OK) {
        puts("OK");
    } else {
        print_failure(call, EXIT_NO, "not stored: %s", ringcache_status_text(op->status));
    }
    return op->status == RINGCACHE_OK ? EXIT_DONE : EXIT_NO;
}

static enum exit_code set(const struct invocation *call, struct ringcache *client) {
    struct ringcache_op op = op_on(RINGCACHE_SET, call->operands[0]);
    if (!choose_database(call, client) || !read_set_flags(call, &op)) {
        return EXIT_USAGE;
    }
    if (call->operand_count == 2) {
        return store(call, client, &op, bytes_of_text(call->operands[1]));
    }
    if (isatty(STDIN_FILENO)) {
        return print_failure(call, EXIT_USAGE, "give a value after the key, or pipe one in");
    }
    struct buf input = {0};
    const char *why = read_input(&input);
    enum exit_code code = why ? print_failure(call, EXIT_FAILED, "cannot read the value: %s", why)
                              : store(call, client, &op, buf_bytes(&input));
    buf_free(&input);
    return code;
}

static enum exit_code del(const struct invocation *call, struct ringcache *client) {
    if (!choose_database(call, client)) {
        return EXIT_USAGE;
    }
    struct ringcache_op *ops = must_calloc(call->operand_count, sizeof(*ops));
    for (size_t i = 0; i < call->operand_count; i++) {
        ops[i] = op_on(RINGCACHE_DELETE, call->operands[i]);
    }
    enum ringcache_status status = ringcache_run(client, ops, call->operand_count);
    size_t deleted = 0;
    for (size_t i = 0; i < call->operand_count; i++) {
        deleted += ops[i].status == RINGCACHE_OK;
    }
    free(ops);
    if (status != RINGCACHE_OK) {
        return print_client_error(call, client, status);
    }
    if (call->json) {
        cJSON *object = cJSON_CreateObject();
        json_add_count(object, "deleted", deleted);
        json_print(object);
    } else {
        printf("%zu\n", deleted);
    }
    return EXIT_DONE;
}

static const struct flag get_flags[] = {
    DATABASE_FLAG,
    {"raw", 0, NULL, "print exactly the value's bytes, with no newline"},
    {0},
};

static const struct flag set_flags[] = {
    DATABASE_FLAG,
    {"ttl", 0, "TIME", "expire after a time such as 30s or 2h (default: never)"},
    {"flags", 0, "N", "the flags that memcached clients see (default 0)"},
    {"if-absent", 0, NULL, "only if there is no such key"},
    {"if-present", 0, NULL, "only if there is such a key"},
    {"if-version", 0, "N", "only if the key has this version, as get --json shows it"},
    {0},
};

static const struct flag del_flags[] = {DATABASE_FLAG, {0}};

const struct command command_get = {
    .name = "get",
    .operands = "KEY",
    .summary = "Print a key's value. Exits 1 if there is none.",
    .min_operands = 1,
    .max_operands = 1,
    .flags = get_flags,
    .run_connected = get,
};

const struct command command_set = {
    .name = "set",
    .operands = "KEY [VALUE]",
    .summary = "Store a value, or else standard input. Exits 1 if a condition fails.",
    .min_operands = 1,
    .max_operands = 2,
    .flags = set_flags,
    .run_connected = set,
};

const struct command command_del = {
    .name = "del",
    .operands = "KEY...",
    .summary = "Delete keys, and print how many there were.",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .flags = del_flags,
    .run_connected = del,
};
