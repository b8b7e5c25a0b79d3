// COMMAND and HELP, which read the table of commands back to clients.
#include "server/protocol/resp/handlers.h"

#include <ctype.h>

enum {
    MAX_NAMES = 1024 // each can give a reply hundreds of times its size
};

typedef void describer(struct buf *out, bool resp3, const struct command *command);

// Finds "get", or "client|id".
static const struct command *find_by_full_name(struct bytes name) {
    for (size_t i = 0; i < command_table_size; i++) {
        if (resp_word_is(name, command_table[i].name)) {
            return &command_table[i];
        }
    }
    return NULL;
}

static void put_flag(struct buf *out, bool resp3, const char *flag) {
    resp_put_set(out, resp3, flag != NULL);
    if (flag) {
        resp_put_status(out, flag);
    }
}

static void put_info(struct buf *out, bool resp3, const struct command *command) {
    bool writes = command->flags & COMMAND_WRITES;
    bool reads = command->flags & COMMAND_READS;
    const char *other = command->flags & COMMAND_NO_AUTH ? "no_auth" : NULL;
    resp_put_array(out, 10);
    resp_put_text(out, command->name);
    resp_put_integer(out, command->arity);
    put_flag(out, resp3, writes ? "write" : reads ? "readonly" : other);
    resp_put_integer(out, command->keys.first);
    resp_put_integer(out, command->keys.last);
    resp_put_integer(out, command->keys.step);
    put_flag(out, resp3, writes ? "@write" : reads ? "@read" : NULL);
    resp_put_set(out, resp3, 0); // tips
    resp_put_set(out, resp3, 0); // key specifications: the three numbers above say it all
    resp_put_array(out, command_sub_count(command));
    for (size_t i = 1; i <= command_sub_count(command); i++) {
        put_info(out, resp3, &command[i]);
    }
}

static void put_docs(struct buf *out, bool resp3, const struct command *command) {
    size_t subs = command_sub_count(command);
    resp_put_text(out, command->name);
    resp_put_map(out, resp3, subs ? 4 : 3);
    resp_put_named_text(out, "summary", command->summary);
    resp_put_named_text(out, "since", "1.0.0"); // redis-cli prints it without looking
    resp_put_named_text(out, "group", command->group);
    if (subs) {
        resp_put_text(out, "subcommands");
        resp_put_map(out, resp3, subs);
    }
    for (size_t i = 1; i <= subs; i++) {
        put_docs(out, resp3, &command[i]);
    }
}

// Describes the commands that are named, or else all. An unknown one is a null in an array, and is
// left out of a map.
static void describe(struct call *call, describer *put, bool as_map) {
    if (call->count > 2 + MAX_NAMES) {
        call_error(call, "ERR '%s' takes at most %d names", call->command->name, MAX_NAMES);
        return;
    }
    struct buf items = {0};
    size_t count = 0;
    for (size_t i = 0; call->count <= 2 && i < command_table_size; i++) {
        if (!(command_table[i].flags & COMMAND_SUB)) {
            put(&items, call->resp3, &command_table[i]);
            count++;
        }
    }
    for (size_t i = 2; i < call->count; i++) {
        const struct command *command = find_by_full_name(call->args[i]);
        if (command) {
            put(&items, call->resp3, command);
        } else if (!as_map) {
            resp_put_null(&items, call->resp3);
        }
        count += command || !as_map;
    }
    if (as_map) {
        resp_put_map(call_out(call), call->resp3, count);
    } else {
        resp_put_array(call_out(call), count);
    }
    resp_put_items(call_out(call), &items);
}

void resp_command_info(struct call *call) {
    describe(call, put_info, false);
}

void resp_command_docs(struct call *call) {
    describe(call, put_docs, true);
}

void resp_command_count(struct call *call) {
    int64_t count = 0;
    for (size_t i = 0; i < command_table_size; i++) {
        count += !(command_table[i].flags & COMMAND_SUB);
    }
    resp_put_integer(call_out(call), count);
}

void resp_command_list(struct call *call) {
    resp_put_array(call_out(call), command_table_size);
    for (size_t i = 0; i < command_table_size; i++) {
        resp_put_text(call_out(call), command_table[i].name);
    }
}

void resp_command_getkeys(struct call *call) {
    const struct bytes *args = call->args + 2;
    size_t count = call->count - 2;
    const struct command *command = command_resolve(args, count);
    if (!command) {
        call_error(call, "ERR Invalid command specified");
    } else if (!command->keys.first) {
        call_error(call, "ERR The command has no key arguments");
    } else if (!command_takes(command, count)) {
        call_error(call, "ERR Invalid number of arguments specified for command");
    } else {
        resp_put_array(call_out(call), command_key_count(command, count));
        for (size_t i = 0; i < command_key_count(command, count); i++) {
            resp_put_bulk(call_out(call), command_key(command, args, i));
        }
    }
}

void resp_help(struct call *call) {
    const struct command *container = command_find(call->args[0]);
    struct buf *out = call_out(call);
    resp_put_array(out, command_sub_count(container));
    for (size_t i = 1; i <= command_sub_count(container); i++) {
        char name[sizeof container->name];
        for (size_t at = 0; at < sizeof name; at++) {
            name[at] = container[i].name[at] == '|' ? ' ' : (char)toupper(container[i].name[at]);
        }
        buf_printf(out, "+%s: %s\r\n", name, container[i].summary);
    }
}
