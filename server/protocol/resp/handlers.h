// The functions that the rows of the table name, by the file that has them.
#pragma once

#include "server/protocol/resp/call.h"
#include "server/protocol/resp/expiry.h"

// The version of Redis whose commands we answer. Clients choose their commands by it.
#define REDIS_VERSION "7.2.0"
// The nearest of Redis's policies to ours.
#define REDIS_EVICTION_POLICY "allkeys-lfu"

// strings.c
void resp_get(struct call *call);
void resp_getdel(struct call *call);
void resp_getex(struct call *call);
void resp_getrange(struct call *call);
void resp_mget(struct call *call);
void resp_set(struct call *call);
void resp_set_with(struct call *call); // the variant is the operation's options
void resp_setex(struct call *call);    // the variant is an enum expiry_form
void resp_mset(struct call *call);
void resp_msetnx(struct call *call);
void resp_append(struct call *call);
void resp_setrange(struct call *call);
void resp_incr(struct call *call); // the variant is the sign
void resp_incrbyfloat(struct call *call);

// keys.c
void resp_del(struct call *call);
void resp_look(struct call *call);   // describes each key
void resp_peek(struct call *call);   // the same, and eviction takes no notice
void resp_expire(struct call *call); // the variant is an enum expiry_form
void resp_persist(struct call *call);
void resp_rename(struct call *call); // the variant is the operation's options
void call_each_key(struct call *call, enum op_kind kind, uint32_t options);
bool call_require_one_slot(struct call *call); // replies with an error if it returns false

// replies.c
void resp_reply_ok(const struct answer *answer);
void resp_reply_value(const struct answer *answer); // the one found, or null
void resp_reply_values(const struct answer *answer);
void resp_reply_string(const struct answer *answer); // the result's value, even if empty
void resp_reply_number(const struct answer *answer);
void resp_reply_successes(const struct answer *answer); // how many operations gave OP_OK
void resp_reply_last_succeeded(const struct answer *answer);
void resp_reply_set(const struct answer *answer);
void resp_reply_getex(const struct answer *answer); // the detail is an enum expiry_problem
void resp_reply_ttl(const struct answer *answer);   // the variant is an enum expiry_form
void resp_reply_type(const struct answer *answer);
void resp_reply_rename(const struct answer *answer);

// sweep.c
void resp_dbsize(struct call *call);
void resp_flush(struct call *call); // the variant is 1 for all databases
void resp_keys(struct call *call);
void resp_scan(struct call *call);

// watch.c
void resp_watch(struct call *call);
void resp_reply_watch(const struct answer *answer);
void resp_unwatch(struct call *call);

// transaction.c
void resp_multi(struct call *call);
void resp_exec(struct call *call);
void resp_discard(struct call *call);

// connection.c
void resp_ping(struct call *call);
void resp_echo(struct call *call);
void resp_ok(struct call *call);
void resp_quit(struct call *call);
void resp_select(struct call *call);
void resp_auth(struct call *call);
void resp_hello(struct call *call);
void resp_reset(struct call *call);
void resp_client_id(struct call *call);
void resp_client_getname(struct call *call);
void resp_client_setname(struct call *call);
void resp_client_setinfo(struct call *call);
void resp_client_info(struct call *call);

// info.c
void resp_info(struct call *call);
void resp_time(struct call *call);

// config.c
void resp_config_get(struct call *call);

// describe.c
void resp_command_info(struct call *call);
void resp_command_docs(struct call *call);
void resp_command_count(struct call *call);
void resp_command_list(struct call *call);
void resp_command_getkeys(struct call *call);
void resp_help(struct call *call);

// topology.c
enum topology {
    TOPOLOGY_SLOTS,
    TOPOLOGY_SHARDS,
    TOPOLOGY_NODES,
    TOPOLOGY_INFO,
    TOPOLOGY_MYID,
    TOPOLOGY_OWNERS,
    TOPOLOGY_MEMBERS,
};
void resp_topology(struct call *call); // the variant is an enum topology
void resp_keyslot(struct call *call);
