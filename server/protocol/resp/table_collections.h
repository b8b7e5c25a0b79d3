// The rows of table.c for hashes, sets, sorted sets and lists.
// clang-format off
#define FLAGS_READS READ
#define FLAGS_ADDS WRITE
#define FLAGS_REMOVES WRITE
#define GROUP_HASH "hash"
#define GROUP_SET "set"
#define GROUP_ZSET "sorted-set"
#define GROUP_LIST "list"
#define COLLECTION_COMMAND(kind, NAME, name, arity, access, type, run, variant, summary) \
    {name, arity, FLAGS_##access, ONE_KEY, resp_collection, resp_reply_collection, kind, \
     GROUP_##type, summary},
#include "server/command/collection_commands.h"
#undef COLLECTION_COMMAND

    {"smove", 4, WRITE | PROCEDURE, TWO_KEYS, resp_smove, NULL, 0,
     GROUP_SET, "Moves a member to another set."},
    {"sunion", -2, READ | PROCEDURE, ALL_KEYS, resp_combine_sets, NULL, COMBINE_UNION,
     GROUP_SET, "Returns the members of any of the sets."},
    {"sinter", -2, READ | PROCEDURE, ALL_KEYS, resp_combine_sets, NULL, COMBINE_INTERSECTION,
     GROUP_SET, "Returns the members that the sets share."},
    {"sdiff", -2, READ | PROCEDURE, ALL_KEYS, resp_combine_sets, NULL, COMBINE_DIFFERENCE,
     GROUP_SET, "Returns the members that only the first set has."},
    {"sunionstore", -3, WRITE | PROCEDURE, ALL_KEYS, resp_combine_sets, NULL,
     COMBINE_UNION | COMBINED_STORED, GROUP_SET, "Stores what SUNION would return."},
    {"sinterstore", -3, WRITE | PROCEDURE, ALL_KEYS, resp_combine_sets, NULL,
     COMBINE_INTERSECTION | COMBINED_STORED, GROUP_SET, "Stores what SINTER would return."},
    {"sdiffstore", -3, WRITE | PROCEDURE, ALL_KEYS, resp_combine_sets, NULL,
     COMBINE_DIFFERENCE | COMBINED_STORED, GROUP_SET, "Stores what SDIFF would return."},
    {"sintercard", -3, READ | PROCEDURE, COUNTED_KEYS(1), resp_combine_sets, NULL,
     COMBINE_INTERSECTION | COMBINED_COUNTED, GROUP_SET,
     "Counts what SINTER would return. Takes LIMIT."},
    {"zunion", -3, READ | PROCEDURE, COUNTED_KEYS(1), resp_combine_sorted_sets, NULL, COMBINE_UNION,
     GROUP_ZSET,
     "Returns the members of any of the keys. Takes WEIGHTS, AGGREGATE and WITHSCORES."},
    {"zinter", -3, READ | PROCEDURE, COUNTED_KEYS(1), resp_combine_sorted_sets, NULL,
     COMBINE_INTERSECTION, GROUP_ZSET,
     "Returns the members that the keys share. Takes the options of ZUNION."},
    {"zdiff", -3, READ | PROCEDURE, COUNTED_KEYS(1), resp_combine_sorted_sets, NULL,
     COMBINE_DIFFERENCE, GROUP_ZSET,
     "Returns the members that only the first key has. Takes WITHSCORES."},
    {"zunionstore", -4, WRITE | PROCEDURE, ONE_AND_COUNTED_KEYS, resp_combine_sorted_sets, NULL,
     COMBINE_UNION | COMBINED_STORED, GROUP_ZSET, "Stores what ZUNION would return."},
    {"zinterstore", -4, WRITE | PROCEDURE, ONE_AND_COUNTED_KEYS, resp_combine_sorted_sets, NULL,
     COMBINE_INTERSECTION | COMBINED_STORED, GROUP_ZSET, "Stores what ZINTER would return."},
    {"zdiffstore", -4, WRITE | PROCEDURE, ONE_AND_COUNTED_KEYS, resp_combine_sorted_sets, NULL,
     COMBINE_DIFFERENCE | COMBINED_STORED, GROUP_ZSET, "Stores what ZDIFF would return."},
    {"zintercard", -3, READ | PROCEDURE, COUNTED_KEYS(1), resp_combine_sorted_sets, NULL,
     COMBINE_INTERSECTION | COMBINED_COUNTED, GROUP_ZSET,
     "Counts what ZINTER would return. Takes LIMIT."},
    {"zrangestore", -5, WRITE | PROCEDURE, TWO_KEYS, resp_zrangestore, NULL, COMBINED_STORED,
     GROUP_ZSET, "Stores what ZRANGE would return."},
    {"zmpop", -4, WRITE | PROCEDURE, COUNTED_KEYS(1), resp_zmpop, NULL, 0,
     GROUP_ZSET, "Pops the MIN or MAX members of the first key that exists. Takes COUNT."},
    {"lmove", 5, WRITE | PROCEDURE, TWO_KEYS, resp_lmove, NULL, 0,
     GROUP_LIST, "Moves an element from the LEFT or RIGHT of one list to those of another."},
    {"rpoplpush", 3, WRITE | PROCEDURE, TWO_KEYS, resp_lmove, NULL, 0,
     GROUP_LIST, "The same as LMOVE with RIGHT and LEFT."},
    {"lmpop", -4, WRITE | PROCEDURE, COUNTED_KEYS(1), resp_lmpop, NULL, 0,
     GROUP_LIST, "Pops from the LEFT or RIGHT of the first key that exists. Takes COUNT."},
