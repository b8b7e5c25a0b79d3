// Every command, declared once.
#include "server/protocol/resp/table.h"

#include "common/util.h"
#include "server/protocol/resp/collections.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/listening.h"

#include <endian.h>

enum {
    READ = COMMAND_READS,
    WRITE = COMMAND_WRITES,
    DEFERRED = COMMAND_DEFERRED,
    ALL_SLOTS = COMMAND_ALL_SLOTS,
    PROCEDURE = COMMAND_PROCEDURE,
    NO_SCRIPT = COMMAND_NOT_IN_SCRIPT,
    AT_ONCE = COMMAND_NOT_QUEUED | NO_SCRIPT,
    OPEN = COMMAND_NO_AUTH | NO_SCRIPT,
    SUB = COMMAND_SUB,
    CLUSTER = COMMAND_CLUSTER_API,
};

// clang-format off
#define NO_KEY {0, 0, 0, 0}
#define ONE_KEY {1, 1, 1, 0}
#define TWO_KEYS {1, 2, 1, 0}
#define ALL_KEYS {1, -1, 1, 0}
#define PAIRS {1, -1, 2, 0}
#define COUNTED_KEYS(at) {0, 0, 0, at}
#define ONE_AND_COUNTED_KEYS {1, 1, 1, 2}
#define HELP(container, flags, group) \
    {container "|help", 2, SUB | DEFERRED | (flags), NO_KEY, resp_help, NULL, 0, group, \
     "Lists the subcommands."}

// A look-up goes down the rows, so the commands that applications send most come first.
const struct command_spec command_table[] = {
    {"get", 2, READ, ONE_KEY, resp_get, resp_reply_value, 0,
     "string", "Returns a key's value."},
    {"set", -3, WRITE, ONE_KEY, resp_set, resp_reply_set, 0,
     "string", "Stores a value. Takes NX, XX, GET, EX, PX, EXAT, PXAT and KEEPTTL."},
    {"mget", -2, READ | COMMAND_BEST_EFFORT, ALL_KEYS, resp_mget, resp_reply_values, 0,
     "string", "Returns the values of several keys."},
    {"del", -2, WRITE, ALL_KEYS, resp_del, resp_reply_successes, 0,
     "generic", "Removes keys."},
    {"setex", 4, WRITE, ONE_KEY, resp_setex, resp_reply_ok, EXPIRY_SECONDS,
     "string", "Stores a value for some seconds."},
    {"incr", 2, WRITE, ONE_KEY, resp_incr, resp_reply_number, 1,
     "string", "Adds one to a counter."},
    {"expire", -3, WRITE, ONE_KEY, resp_expire, resp_reply_successes, EXPIRY_SECONDS,
     "generic", "Makes a key expire in some seconds. Takes NX, XX, GT and LT."},
    {"exists", -2, READ, ALL_KEYS, resp_peek, resp_reply_successes, 0,
     "generic", "Counts the keys that exist."},
    {"mset", -3, WRITE, PAIRS, resp_mset, resp_reply_ok, 0,
     "string", "Stores several values, atomically if their keys share a slot."},
    {"ping", -1, DEFERRED, NO_KEY, resp_ping, NULL, 0,
     "connection", "Answers PONG, or its argument."},
    {"multi", 1, AT_ONCE, NO_KEY, resp_multi, NULL, 0,
     "transactions", "Starts to queue commands."},
    {"exec", 1, AT_ONCE, NO_KEY, resp_exec, NULL, 0,
     "transactions", "Runs the queued commands, atomically."},

#include "server/protocol/resp/table_scripts.h"
#include "server/protocol/resp/table_collections.h"
#include "server/protocol/resp/table_pubsub.h"

    {"incrby", 3, WRITE, ONE_KEY, resp_incr, resp_reply_number, 1,
     "string", "Adds to a counter."},
    {"decr", 2, WRITE, ONE_KEY, resp_incr, resp_reply_number, -1,
     "string", "Takes one from a counter."},
    {"decrby", 3, WRITE, ONE_KEY, resp_incr, resp_reply_number, -1,
     "string", "Takes from a counter."},
    {"incrbyfloat", 3, WRITE, ONE_KEY, resp_incrbyfloat, resp_reply_string, 0,
     "string", "Adds to a decimal number."},
    {"psetex", 4, WRITE, ONE_KEY, resp_setex, resp_reply_ok, EXPIRY_MS,
     "string", "Stores a value for some milliseconds."},
    {"setnx", 3, WRITE, ONE_KEY, resp_set_with, resp_reply_successes, OP_IF_ABSENT,
     "string", "Stores a value if its key is absent."},
    {"getset", 3, WRITE, ONE_KEY, resp_set_with, resp_reply_value, OP_WANT_VALUE,
     "string", "Stores a value, and returns the one before."},
    {"getdel", 2, WRITE, ONE_KEY, resp_getdel, resp_reply_value, 0,
     "string", "Removes a key, and returns its value."},
    {"getex", -2, WRITE, ONE_KEY, resp_getex, resp_reply_getex, 0,
     "string", "Returns a value and sets its expiry. Takes EX, PX, EXAT, PXAT and PERSIST."},
    {"msetnx", -3, WRITE, PAIRS, resp_msetnx, resp_reply_last_succeeded, 0,
     "string", "Stores values, if all their keys are absent."},
    {"append", 3, WRITE, ONE_KEY, resp_append, resp_reply_number, 0,
     "string", "Adds to the end of a value."},
    {"strlen", 2, READ, ONE_KEY, resp_look, resp_reply_length, 0,
     "string", "Returns a value's length."},
    {"getrange", 4, READ, ONE_KEY, resp_getrange, resp_reply_string, 0,
     "string", "Returns part of a value."},
    {"substr", 4, READ, ONE_KEY, resp_getrange, resp_reply_string, 0,
     "string", "The same as GETRANGE."},
    {"setrange", 4, WRITE, ONE_KEY, resp_setrange, resp_reply_number, 0,
     "string", "Overwrites part of a value."},

    {"unlink", -2, WRITE, ALL_KEYS, resp_del, resp_reply_successes, 0,
     "generic", "The same as DEL."},
    {"touch", -2, READ, ALL_KEYS, resp_look, resp_reply_successes, 0,
     "generic", "Counts the keys that exist, and marks them as used."},
    {"type", 2, READ, ONE_KEY, resp_peek, resp_reply_type, 0,
     "generic", "Returns a key's type, or none for an absent key."},
    {"pexpire", -3, WRITE, ONE_KEY, resp_expire, resp_reply_successes, EXPIRY_MS,
     "generic", "Makes a key expire in some milliseconds."},
    {"expireat", -3, WRITE, ONE_KEY, resp_expire, resp_reply_successes, EXPIRY_UNIX_SECONDS,
     "generic", "Makes a key expire at a Unix time."},
    {"pexpireat", -3, WRITE, ONE_KEY, resp_expire, resp_reply_successes, EXPIRY_UNIX_MS,
     "generic", "Makes a key expire at a Unix time in milliseconds."},
    {"persist", 2, WRITE, ONE_KEY, resp_persist, resp_reply_successes, 0,
     "generic", "Removes a key's expiry."},
    {"ttl", 2, READ, ONE_KEY, resp_peek, resp_reply_ttl, EXPIRY_SECONDS,
     "generic", "Returns the seconds until a key expires."},
    {"pttl", 2, READ, ONE_KEY, resp_peek, resp_reply_ttl, EXPIRY_MS,
     "generic", "Returns the milliseconds until a key expires."},
    {"expiretime", 2, READ, ONE_KEY, resp_peek, resp_reply_ttl, EXPIRY_UNIX_SECONDS,
     "generic", "Returns the Unix time at which a key expires."},
    {"pexpiretime", 2, READ, ONE_KEY, resp_peek, resp_reply_ttl, EXPIRY_UNIX_MS,
     "generic", "Returns the Unix time in milliseconds at which a key expires."},
    {"rename", 3, WRITE | COMMAND_MAY_BE_PROCEDURE, TWO_KEYS, resp_rename, resp_reply_rename, 0,
     "generic", "Gives a key another name."},
    {"renamenx", 3, WRITE | COMMAND_MAY_BE_PROCEDURE, TWO_KEYS, resp_rename, resp_reply_rename,
     OP_IF_ABSENT, "generic", "Gives a key another name, if that is free."},
    {"copy", -3, WRITE | PROCEDURE, TWO_KEYS, resp_copy, NULL, 0,
     "generic", "Copies a key. Takes DB and REPLACE."},
    {"randomkey", 1, READ | PROCEDURE, NO_KEY, resp_randomkey, NULL, 0,
     "generic", "Returns one of the cluster's keys."},
    {"memory", -2, COMMAND_CONTAINER, NO_KEY, NULL, NULL, 0,
     "server", "Tells what memory is used for."},
    {"memory|usage", -3, SUB | READ, {2, 2, 1, 0}, resp_memory_usage, resp_reply_memory_usage, 0,
     "server", "Returns the bytes that one copy of a key takes."},
    HELP("memory", 0, "server"),

    {"scan", -2, READ | ALL_SLOTS, NO_KEY, resp_scan, NULL, 0,
     "generic", "Lists the cluster's keys a page at a time. Takes MATCH, COUNT and TYPE."},
    {"keys", 2, READ | ALL_SLOTS, NO_KEY, resp_keys, NULL, 0,
     "generic", "Lists the cluster's keys that match a pattern."},
    {"dbsize", 1, READ | ALL_SLOTS, NO_KEY, resp_dbsize, NULL, 0,
     "server", "Counts the database's keys in the whole cluster."},
    {"flushdb", -1, WRITE | ALL_SLOTS, NO_KEY, resp_flush, NULL, 0,
     "server", "Empties the database in the whole cluster."},
    {"flushall", -1, WRITE | ALL_SLOTS, NO_KEY, resp_flush, NULL, 1,
     "server", "Empties every database in the whole cluster."},

    {"discard", 1, AT_ONCE, NO_KEY, resp_discard, NULL, 0,
     "transactions", "Forgets the queued commands and the watched keys."},
    {"watch", -2, AT_ONCE, ALL_KEYS, resp_watch, resp_reply_watch, 0,
     "transactions", "Makes EXEC run nothing if one of these keys changes."},
    {"unwatch", 1, NO_SCRIPT, NO_KEY, resp_unwatch, NULL, 0,
     "transactions", "Forgets the watched keys."},

    {"echo", 2, DEFERRED, NO_KEY, resp_echo, NULL, 0,
     "connection", "Answers its argument."},
    {"select", 2, 0, NO_KEY, resp_select, NULL, 0,
     "connection", "Chooses a database, from 0 to 15."},
    {"auth", -2, OPEN, NO_KEY, resp_auth, NULL, 0,
     "connection", "Gives the password."},
    {"hello", -1, OPEN, NO_KEY, resp_hello, NULL, 0,
     "connection", "Chooses RESP2 or RESP3. Takes AUTH and SETNAME."},
    {"quit", -1, OPEN | AT_ONCE | COMMAND_WHILE_SUBSCRIBED, NO_KEY, resp_quit, NULL, 0,
     "connection", "Closes the connection."},
    {"reset", 1, OPEN | AT_ONCE | COMMAND_WHILE_SUBSCRIBED, NO_KEY, resp_reset, NULL, 0,
     "connection", "Makes the connection as it was when new."},
    {"client", -2, COMMAND_CONTAINER, NO_KEY, NULL, NULL, 0,
     "connection", "Names, describes and closes connections."},
    {"client|id", 2, SUB | NO_SCRIPT, NO_KEY, resp_client_id, NULL, 0,
     "connection", "Returns this connection's number."},
    {"client|getname", 2, SUB | NO_SCRIPT, NO_KEY, resp_client_getname, NULL, 0,
     "connection", "Returns this connection's name."},
    {"client|setname", 3, SUB | NO_SCRIPT, NO_KEY, resp_client_setname, NULL, 0,
     "connection", "Names this connection."},
    {"client|setinfo", 4, SUB | NO_SCRIPT, NO_KEY, resp_client_setinfo, NULL, 0,
     "connection", "Records the client's LIB-NAME or LIB-VER."},
    {"client|info", 2, SUB | NO_SCRIPT, NO_KEY, resp_client_info, NULL, 0,
     "connection", "Describes this connection."},
    {"client|list", -2, SUB | NO_SCRIPT, NO_KEY, resp_client_list, NULL, 0,
     "connection", "Describes this node's connections. Takes the filters of CLIENT KILL."},
    {"client|kill", -3, SUB | NO_SCRIPT, NO_KEY, resp_client_list, NULL, 1,
     "connection", "Closes this node's connections by ID, ADDR, LADDR, TYPE, USER, MAXAGE, SKIPME."},
    {"client|tracking", -3, SUB | NO_SCRIPT | COMMAND_NOT_IN_MULTI | COMMAND_SEES_FAILURES, NO_KEY,
     resp_client_tracking, resp_reply_tracking, 0, "connection",
     "Tells of changes to the keys that it reads. Takes BCAST, PREFIX, OPTIN, OPTOUT, NOLOOP and REDIRECT."},
    {"client|caching", 3, SUB | NO_SCRIPT, NO_KEY, resp_client_caching, NULL, 0,
     "connection", "With OPTIN or OPTOUT, says whether the next command's keys are tracked."},
    {"client|getredir", 2, SUB | NO_SCRIPT, NO_KEY, resp_client_getredir, NULL, 0,
     "connection", "Returns the connection that gets this one's invalidations."},
    {"client|trackinginfo", 2, SUB | NO_SCRIPT, NO_KEY, resp_client_trackinginfo, NULL, 0,
     "connection", "Describes this connection's tracking."},
    HELP("client", 0, "connection"),

    {"info", -1, DEFERRED, NO_KEY, resp_info, NULL, 0,
     "server", "Returns this node's figures."},
    {"time", 1, DEFERRED, NO_KEY, resp_time, NULL, 0,
     "server", "Returns this node's Unix time, as seconds and microseconds."},
    {"latency", -2, COMMAND_CONTAINER, NO_KEY, NULL, NULL, 0,
     "server", "Answers as Redis does with its latency monitoring off."},
    {"latency|latest", 2, SUB | NO_SCRIPT, NO_KEY, resp_latency, NULL, 0,
     "server", "Returns no events, since none are recorded."},
    {"latency|histogram", -2, SUB | NO_SCRIPT, NO_KEY, resp_latency, NULL, 1,
     "server", "Returns no histograms, since none are kept for single commands."},
    HELP("latency", 0, "server"),
    {"config", -2, COMMAND_CONTAINER, NO_KEY, NULL, NULL, 0,
     "server", "Reads this node's options."},
    {"config|get", -3, SUB | NO_SCRIPT | DEFERRED, NO_KEY, resp_config_get, NULL, 0,
     "server", "Returns the options that match patterns."},
    HELP("config", 0, "server"),
    {"command", -1, COMMAND_CONTAINER | DEFERRED, NO_KEY, resp_command_info, NULL, 0,
     "server", "Describes the commands."},
    {"command|count", 2, SUB | DEFERRED, NO_KEY, resp_command_count, NULL, 0,
     "server", "Counts the commands."},
    {"command|list", 2, SUB | DEFERRED, NO_KEY, resp_command_list, NULL, 0,
     "server", "Lists the commands' names."},
    {"command|info", -2, SUB | DEFERRED, NO_KEY, resp_command_info, NULL, 0,
     "server", "Returns commands' arity, flags and keys."},
    {"command|docs", -2, SUB | DEFERRED, NO_KEY, resp_command_docs, NULL, 0,
     "server", "Returns what commands do."},
    {"command|getkeys", -3, SUB | DEFERRED, NO_KEY, resp_command_getkeys, NULL, 0,
     "server", "Picks the keys out of a command."},
    HELP("command", 0, "server"),

    {"ring", -2, COMMAND_CONTAINER, NO_KEY, NULL, NULL, 0,
     "cluster", "Describes the ring, as this node sees it."},
    {"ring|owners", 3, SUB | DEFERRED, NO_KEY, resp_topology, NULL, TOPOLOGY_OWNERS,
     "cluster", "Names the nodes that hold a key, the owner first."},
    {"ring|members", 2, SUB | DEFERRED, NO_KEY, resp_topology, NULL, TOPOLOGY_MEMBERS,
     "cluster", "Names the nodes on the ring."},
    {"ring|aside", 2, SUB | DEFERRED, NO_KEY, resp_topology, NULL, TOPOLOGY_ASIDE,
     "cluster", "Names the nodes that are set aside, each with its reason."},
    HELP("ring", 0, "cluster"),
    {"cluster", -2, COMMAND_CONTAINER | CLUSTER, NO_KEY, NULL, NULL, 0,
     "cluster", "Describes the ring as a Redis Cluster, for cluster-aware clients."},
    {"cluster|slots", 2, SUB | DEFERRED | CLUSTER, NO_KEY, resp_cluster, NULL, TOPOLOGY_SLOTS,
     "cluster", "Returns the owner of each range of slots."},
    {"cluster|shards", 2, SUB | DEFERRED | CLUSTER, NO_KEY, resp_cluster, NULL, TOPOLOGY_SHARDS,
     "cluster", "Returns the slots of each node."},
    {"cluster|nodes", 2, SUB | DEFERRED | CLUSTER, NO_KEY, resp_cluster, NULL, TOPOLOGY_NODES,
     "cluster", "Returns a line about each node."},
    {"cluster|info", 2, SUB | DEFERRED | CLUSTER, NO_KEY, resp_cluster, NULL, TOPOLOGY_INFO,
     "cluster", "Returns the cluster's state."},
    {"cluster|myid", 2, SUB | DEFERRED | CLUSTER, NO_KEY, resp_cluster, NULL, TOPOLOGY_MYID,
     "cluster", "Returns this node's id."},
    {"cluster|keyslot", 3, SUB | DEFERRED | CLUSTER, NO_KEY, resp_keyslot, NULL, 0,
     "cluster", "Returns a key's slot."},
    HELP("cluster", CLUSTER, "cluster"),
    {"readonly", 1, CLUSTER, NO_KEY, resp_ok, NULL, 0,
     "cluster", "Does nothing: every node answers for every key."},
    {"readwrite", 1, CLUSTER, NO_KEY, resp_ok, NULL, 0,
     "cluster", "Does nothing: every node answers for every key."},
    {"asking", 1, CLUSTER, NO_KEY, resp_ok, NULL, 0,
     "cluster", "Does nothing: no redirect is ever an ASK."},
};
// clang-format on

const size_t command_table_size = COUNT_OF(command_table);
_Static_assert(COUNT_OF(command_table) < COMMAND_STATS_ROWS, "each command needs its counters");

const struct command_spec *spec_find(struct bytes name) {
    // The first eight bytes, as one number. Setting bit 5 makes only letters into small letters.
    uint64_t start = 0;
    for (size_t i = 0; i < MIN_OF(name.size, sizeof start); i++) {
        start |= (uint64_t)(name.data[i] == '_' ? '_' : name.data[i] | 0x20) << (8 * i);
    }
    for (const struct command_spec *row = command_table;
         row < command_table + COUNT_OF(command_table); row++) {
        uint64_t row_start;
        memcpy(&row_start, row->name, sizeof row_start);
        if (le64toh(row_start) == start && !(row->flags & COMMAND_SUB) &&
            (name.size < sizeof start || resp_word_is(name, row->name))) {
            return row;
        }
    }
    return NULL;
}

size_t spec_sub_count(const struct command_spec *spec) {
    size_t count = 0;
    while (spec->flags & COMMAND_CONTAINER && spec[count + 1].flags & COMMAND_SUB) {
        count++;
    }
    return count;
}

static const struct command_spec *spec_find_sub(const struct command_spec *container,
                                                struct bytes name) {
    for (size_t i = spec_sub_count(container); i > 0; i--) {
        if (resp_word_is(name, container[i].name + strlen(container->name) + 1)) {
            return &container[i];
        }
    }
    return NULL;
}

const struct command_spec *spec_resolve(const struct bytes *args, size_t count) {
    const struct command_spec *spec = spec_find(args[0]);
    if (spec && spec->flags & COMMAND_CONTAINER && count > 1) {
        return spec_find_sub(spec, args[1]);
    }
    return spec;
}

static size_t placed_key_count(struct key_places keys, size_t count) {
    size_t last = keys.last < 0 ? count - 1 : (size_t)keys.last;
    return keys.first ? (last - (size_t)keys.first) / (size_t)keys.step + 1 : 0;
}

size_t spec_key_count(const struct command_spec *spec, const struct bytes *args, size_t count) {
    size_t at = (size_t)spec->keys.count_at;
    int64_t counted = 0;
    if (!at || !number_parse_integer(args[at], &counted) || (uint64_t)counted >= count - at) {
        counted = 0;
    }
    return placed_key_count(spec->keys, count) + (size_t)counted;
}

struct bytes spec_key(const struct command_spec *spec, const struct bytes *args, size_t index) {
    struct key_places keys = spec->keys;
    size_t placed = keys.count_at ? placed_key_count(keys, 0) : SIZE_MAX;
    if (index >= placed) {
        return args[(size_t)keys.count_at + 1 + index - placed];
    }
    return args[(size_t)keys.first + index * (size_t)keys.step];
}
