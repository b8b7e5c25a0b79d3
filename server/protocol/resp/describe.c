// COMMAND and HELP, which read the table of commands back to clients.
#include "server/protocol/resp/handlers.h"

#include <ctype.h>

enum {
    MAX_NAMES = 1024 // each can give a reply hundreds of times its size
};

typedef void describer(struct buf *out, bool resp3, const struct command_spec *spec);

// Finds "get", or "client|id".
static const struct command_spec *find_by_full_name(struct bytes name) {
    for (size_t i = 0; i < command_table_size; i++) {
        if (resp_word_is(name, command_table[i].name)) {
            return &command_table[i];
        }
    }
    return NULL;
}

// Either may be NULL.
static void put_flags(struct buf *out, bool resp3, const char *flag, const char *another) {
    resp_put_set(out, resp3, (flag != NULL) + (another != NULL));
    if (flag) {
        resp_put_status(out, flag);
    }
    if (another) {
        resp_put_status(out, another);
    }
}

static void put_info(struct buf *out, bool resp3, const struct command_spec *spec) {
    bool writes = spec->flags & COMMAND_WRITES;
    bool reads = spec->flags & COMMAND_READS;
    const char *other = spec->flags & COMMAND_NO_AUTH ? "no_auth" : NULL;
    resp_put_array(out, 10);
    resp_put_text(out, spec->name);
    resp_put_integer(out, spec->arity);
    put_flags(out, resp3,
              writes  ? "write"
              : reads ? "readonly"
                      : other,
              spec->keys.count_at ? "movablekeys" : NULL);
    resp_put_integer(out, spec->keys.first);
    resp_put_integer(out, spec->keys.last);
    resp_put_integer(out, spec->keys.step);
    put_flags(out, resp3, writes ? "@write" : reads ? "@read" : NULL, NULL);
    resp_put_set(out, resp3, 0); // tips
    resp_put_set(out, resp3, 0); // key specifications: the three numbers above say it all
    resp_put_array(out, spec_sub_count(spec));
    for (size_t i = 1; i <= spec_sub_count(spec); i++) {
        put_info(out, resp3, &spec[i]);
    }
}

static void put_docs(struct buf *out, bool resp3, const struct command_spec *spec) {
    size_t subs = spec_sub_count(spec);
    resp_put_text(out, spec->name);
    resp_put_map(out, resp3, subs ? 4 : 3);
    resp_put_named_text(out, "summary", spec->summary);
    resp_put_named_text(out, "since", "1.0.0"); // redis-cli prints it without looking
    resp_put_named_text(out, "group", spec->group);
    if (subs) {
        resp_put_text(out, "subcommands");
        resp_put_map(out, resp3, subs);
    }
    for (size_t i = 1; i <= subs; i++) {
        put_docs(out, resp3, &spec[i]);
    }
}

// Describes the commands that are named, or else all. An unknown one is a null in an array, and is
// left out of a map.
static void describe(struct command *command, describer *put, bool as_map) {
    if (command->count > 2 + MAX_NAMES) {
        command_error(command, "ERR '%s' takes at most %d names", command->spec->name, MAX_NAMES);
        return;
    }
    struct buf items = {0};
    size_t count = 0;
    for (size_t i = 0; command->count <= 2 && i < command_table_size; i++) {
        if (!(command_table[i].flags & COMMAND_SUB)) {
            put(&items, command->resp3, &command_table[i]);
            count++;
        }
    }
    for (size_t i = 2; i < command->count; i++) {
        const struct command_spec *spec = find_by_full_name(command->args[i]);
        if (spec) {
            put(&items, command->resp3, spec);
        } else if (!as_map) {
            resp_put_null(&items, command->resp3);
        }
        count += spec || !as_map;
    }
    if (as_map) {
        resp_put_map(command_out(command), command->resp3, count);
    } else {
        resp_put_array(command_out(command), count);
    }
    resp_put_items(command_out(command), &items);
}

void resp_command_info(struct command *command) {
    describe(command, put_info, false);
}

void resp_command_docs(struct command *command) {
    describe(command, put_docs, true);
}

void resp_command_count(struct command *command) {
    int64_t count = 0;
    for (size_t i = 0; i < command_table_size; i++) {
        count += !(command_table[i].flags & COMMAND_SUB);
    }
    resp_put_integer(command_out(command), count);
}

void resp_command_list(struct command *command) {
    resp_put_array(command_out(command), command_table_size);
    for (size_t i = 0; i < command_table_size; i++) {
        resp_put_text(command_out(command), command_table[i].name);
    }
}

void resp_command_getkeys(struct command *command) {
    const struct bytes *args = command->args + 2;
    size_t count = command->count - 2;
    const struct command_spec *spec = spec_resolve(args, count);
    if (!spec) {
        command_error(command, "ERR Invalid command specified");
    } else if (!spec->keys.first && !spec->keys.count_at) {
        command_error(command, "ERR The command has no key arguments");
    } else if (!spec_takes(spec, count)) {
        command_error(command, "ERR Invalid number of arguments specified for command");
    } else {
        size_t keys = spec_key_count(spec, args, count);
        resp_put_array(command_out(command), keys);
        for (size_t i = 0; i < keys; i++) {
            resp_put_bulk(command_out(command), spec_key(spec, args, i));
        }
    }
}

void resp_help(struct command *command) {
    const struct command_spec *container = spec_find(command->args[0]);
    struct buf *out = command_out(command);
    resp_put_array(out, spec_sub_count(container));
    for (size_t i = 1; i <= spec_sub_count(container); i++) {
        char name[sizeof container->name];
        for (size_t at = 0; at < sizeof name; at++) {
            name[at] = container[i].name[at] == '|' ? ' ' : (char)toupper(container[i].name[at]);
        }
        buf_printf(out, "+%s: %s\r\n", name, container[i].summary);
    }
}
