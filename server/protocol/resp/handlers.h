// The functions that the rows of the table name, by the file that has them.
#pragma once

#include "server/protocol/resp/command.h"
#include "server/protocol/resp/expiry.h"

// The version of Redis whose commands we answer. Clients choose their commands by it.
#define REDIS_VERSION "7.2.0"

// Redis's name for an --eviction.
static inline const char *redis_eviction_policy(enum store_eviction eviction) {
    static const char *const names[] = {[STORE_EVICT_ALL] = "allkeys-lfu",
                                        [STORE_EVICT_EXPIRING] = "volatile-lfu",
                                        [STORE_EVICT_NONE] = "noeviction"};
    return names[eviction];
}

// Redis's name for a type.
static inline const char *redis_type_name(enum item_type type) {
    static const char *const names[] = {[TYPE_STRING] = "string",
                                        [TYPE_HASH] = "hash",
                                        [TYPE_SET] = "set",
                                        [TYPE_ZSET] = "zset",
                                        [TYPE_LIST] = "list"};
    return type < TYPE_COUNT ? names[type] : "unknown";
}

// strings.c
void resp_get(struct command *command);
void resp_getdel(struct command *command);
void resp_getex(struct command *command);
void resp_getrange(struct command *command);
void resp_mget(struct command *command);
void resp_set(struct command *command);
void resp_set_with(struct command *command); // the variant is the operation's options
void resp_setex(struct command *command);    // the variant is an enum expiry_form
void resp_mset(struct command *command);
void resp_msetnx(struct command *command);
void resp_append(struct command *command);
void resp_setrange(struct command *command);
void resp_incr(struct command *command); // the variant is the sign
void resp_incrbyfloat(struct command *command);

// keys.c
void resp_del(struct command *command);
void resp_look(struct command *command);   // describes each key
void resp_peek(struct command *command);   // the same, and eviction takes no notice
void resp_expire(struct command *command); // the variant is an enum expiry_form
void resp_persist(struct command *command);
void resp_memory_usage(struct command *command);
void command_each_key(struct command *command, enum op_kind kind, uint32_t options);

// whole_keys.c
void resp_rename(struct command *command); // the variant is the operation's options
void resp_copy(struct command *command);
void resp_randomkey(struct command *command);

// replies.c
void resp_reply_ok(const struct answer *answer);
void resp_reply_value(const struct answer *answer); // the one found, or null
void resp_reply_values(const struct answer *answer);
void resp_reply_string(const struct answer *answer); // the result's value, even if empty
void resp_reply_number(const struct answer *answer);
void resp_reply_length(const struct answer *answer); // of a string
void resp_reply_memory_usage(const struct answer *answer);
void resp_reply_successes(const struct answer *answer); // how many operations gave OP_OK
void resp_reply_last_succeeded(const struct answer *answer);
void resp_reply_set(const struct answer *answer);
void resp_reply_getex(const struct answer *answer); // the detail is an enum expiry_problem
void resp_reply_ttl(const struct answer *answer);   // the variant is an enum expiry_form
void resp_reply_type(const struct answer *answer);
void resp_reply_rename(const struct answer *answer);

// keyspace.c
void resp_dbsize(struct command *command);
void resp_flush(struct command *command); // the variant is 1 for all databases
void resp_keys(struct command *command);
void resp_scan(struct command *command);

// scripts.c
void resp_eval(struct command *command);
void resp_evalsha(struct command *command);
void resp_script_load(struct command *command);
void resp_script_exists(struct command *command);
void resp_script_flush(struct command *command);
void resp_script_kill(struct command *command);

// watch.c
void resp_watch(struct command *command);
void resp_reply_watch(const struct answer *answer);
void resp_unwatch(struct command *command);

// transaction.c
void resp_multi(struct command *command);
void resp_exec(struct command *command);
void resp_discard(struct command *command);

// connection.c
void resp_ping(struct command *command);
void resp_echo(struct command *command);
void resp_ok(struct command *command);
void resp_quit(struct command *command);
void resp_select(struct command *command);
void resp_auth(struct command *command);
void resp_hello(struct command *command);
void resp_reset(struct command *command);
void resp_client_id(struct command *command);
void resp_client_getname(struct command *command);
void resp_client_setname(struct command *command);
void resp_client_setinfo(struct command *command);

// client_list.c
void resp_client_info(struct command *command);
void resp_client_list(struct command *command); // the variant is 1 for KILL

// info.c
void resp_info(struct command *command);
void resp_time(struct command *command);
void resp_latency(struct command *command); // the variant is 1 if the reply is a map

// config.c
void resp_config_get(struct command *command);

// describe.c
void resp_command_info(struct command *command);
void resp_command_docs(struct command *command);
void resp_command_count(struct command *command);
void resp_command_list(struct command *command);
void resp_command_getkeys(struct command *command);
void resp_help(struct command *command);

// topology.c and cluster.c
enum topology {
    TOPOLOGY_SLOTS,
    TOPOLOGY_SHARDS,
    TOPOLOGY_NODES,
    TOPOLOGY_INFO,
    TOPOLOGY_MYID,
    TOPOLOGY_OWNERS,
    TOPOLOGY_MEMBERS,
    TOPOLOGY_ASIDE,
};
// The variant of these two is an enum topology.
void resp_topology(struct command *command);
void resp_cluster(struct command *command);
// The newest view, which the caller releases. Before the first, replies and returns NULL.
struct view *resp_view(struct command *command);
void resp_keyslot(struct command *command);
