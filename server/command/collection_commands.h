// Every command on one hash, set, sorted set or list, declared once. The table of operations, the
// table of RESP commands and collection_op.c each define COLLECTION_COMMAND and include this.
//
// A row has the operation's kind, which never changes once released; the command's name in both
// cases; its arity, as in struct command_spec; whether it READS, ADDS or only REMOVES; the type;
// its handler and the handler's variant; and a summary.
// clang-format off

COLLECTION_COMMAND(96, HGET, "hget", 3, READS, HASH, elements_get, 0,
    "Returns a field's value.")
COLLECTION_COMMAND(97, HSET, "hset", -4, ADDS, HASH, hash_set, 0,
    "Stores fields, and counts the new ones.")
COLLECTION_COMMAND(98, HGETALL, "hgetall", 2, READS, HASH, elements_all, SHOW_BOTH,
    "Returns every field and value.")
COLLECTION_COMMAND(99, HMGET, "hmget", -3, READS, HASH, elements_get, EACH,
    "Returns the values of several fields.")
COLLECTION_COMMAND(100, HINCRBY, "hincrby", 4, ADDS, HASH, hash_increment, 0,
    "Adds an integer to a field.")
COLLECTION_COMMAND(101, HDEL, "hdel", -3, REMOVES, HASH, elements_remove, 0,
    "Removes fields.")
COLLECTION_COMMAND(102, HMSET, "hmset", -4, ADDS, HASH, hash_set, HASH_REPLIES_OK,
    "Stores fields.")
COLLECTION_COMMAND(103, HSETNX, "hsetnx", 4, ADDS, HASH, hash_set_if_absent, 0,
    "Stores a field that is absent.")
COLLECTION_COMMAND(104, HINCRBYFLOAT, "hincrbyfloat", 4, ADDS, HASH, hash_increment_float, 0,
    "Adds a decimal to a field.")
COLLECTION_COMMAND(105, HEXISTS, "hexists", 3, READS, HASH, elements_exists, 0,
    "Tells whether a field exists.")
COLLECTION_COMMAND(106, HLEN, "hlen", 2, READS, HASH, elements_count, 0,
    "Counts the fields.")
COLLECTION_COMMAND(107, HSTRLEN, "hstrlen", 3, READS, HASH, hash_value_length, 0,
    "Returns the length of a field's value.")
COLLECTION_COMMAND(108, HKEYS, "hkeys", 2, READS, HASH, elements_all, SHOW_NAME,
    "Returns every field.")
COLLECTION_COMMAND(109, HVALS, "hvals", 2, READS, HASH, elements_all, SHOW_VALUE,
    "Returns every value.")
COLLECTION_COMMAND(110, HRANDFIELD, "hrandfield", -2, READS, HASH, elements_random, 0,
    "Returns random fields. Takes WITHVALUES.")
COLLECTION_COMMAND(111, HSCAN, "hscan", -3, READS, HASH, elements_scan, 0,
    "Lists fields by pages. Takes MATCH and COUNT.")

COLLECTION_COMMAND(128, SADD, "sadd", -3, ADDS, SET, set_add, 0,
    "Adds members.")
COLLECTION_COMMAND(129, SREM, "srem", -3, REMOVES, SET, elements_remove, 0,
    "Removes members.")
COLLECTION_COMMAND(130, SMEMBERS, "smembers", 2, READS, SET, elements_all, SHOW_NAME,
    "Returns every member.")
COLLECTION_COMMAND(131, SISMEMBER, "sismember", 3, READS, SET, elements_exists, 0,
    "Tells whether a member exists.")
COLLECTION_COMMAND(132, SMISMEMBER, "smismember", -3, READS, SET, elements_exists, EACH,
    "Tells which of several members exist.")
COLLECTION_COMMAND(133, SCARD, "scard", 2, READS, SET, elements_count, 0,
    "Counts the members.")
COLLECTION_COMMAND(134, SPOP, "spop", -2, REMOVES, SET, set_pop, 0,
    "Removes and returns random members.")
COLLECTION_COMMAND(135, SRANDMEMBER, "srandmember", -2, READS, SET, elements_random, 0,
    "Returns random members.")
COLLECTION_COMMAND(136, SSCAN, "sscan", -3, READS, SET, elements_scan, 0,
    "Lists members by pages. Takes MATCH and COUNT.")

COLLECTION_COMMAND(152, ZADD, "zadd", -4, ADDS, ZSET, zset_add, 0,
    "Stores scores. Takes NX, XX, GT, LT, CH and INCR.")
COLLECTION_COMMAND(153, ZINCRBY, "zincrby", 4, ADDS, ZSET, zset_add, ZSET_INCREMENTS,
    "Adds to a member's score.")
COLLECTION_COMMAND(154, ZREM, "zrem", -3, REMOVES, ZSET, elements_remove, 0,
    "Removes members.")
COLLECTION_COMMAND(155, ZCARD, "zcard", 2, READS, ZSET, elements_count, 0,
    "Counts the members.")
COLLECTION_COMMAND(156, ZSCORE, "zscore", 3, READS, ZSET, elements_get, 0,
    "Returns a member's score.")
COLLECTION_COMMAND(157, ZMSCORE, "zmscore", -3, READS, ZSET, elements_get, EACH,
    "Returns the scores of several members.")
COLLECTION_COMMAND(158, ZRANK, "zrank", 3, READS, ZSET, zset_rank, 0,
    "Returns a member's rank.")
COLLECTION_COMMAND(159, ZREVRANK, "zrevrank", 3, READS, ZSET, zset_rank, FROM_END,
    "Returns a member's rank from the highest score.")
COLLECTION_COMMAND(160, ZCOUNT, "zcount", 4, READS, ZSET, zset_count_range, RANGE_BY_SCORE,
    "Counts the members between two scores.")
COLLECTION_COMMAND(161, ZLEXCOUNT, "zlexcount", 4, READS, ZSET, zset_count_range, RANGE_BY_NAME,
    "Counts the members between two names.")
COLLECTION_COMMAND(162, ZRANGE, "zrange", -4, READS, ZSET, elements_range, RANGE_CHOSEN,
    "Returns a range. Takes BYSCORE, BYLEX, REV, LIMIT and WITHSCORES.")
COLLECTION_COMMAND(163, ZREVRANGE, "zrevrange", -4, READS, ZSET, elements_range, RANGE_REVERSED,
    "The same as ZRANGE with REV.")
COLLECTION_COMMAND(164, ZRANGEBYSCORE, "zrangebyscore", -4, READS, ZSET, elements_range,
    RANGE_BY_SCORE, "The same as ZRANGE with BYSCORE.")
COLLECTION_COMMAND(165, ZREVRANGEBYSCORE, "zrevrangebyscore", -4, READS, ZSET, elements_range,
    RANGE_BY_SCORE | RANGE_REVERSED, "The same as ZRANGE with BYSCORE and REV.")
COLLECTION_COMMAND(166, ZRANGEBYLEX, "zrangebylex", -4, READS, ZSET, elements_range, RANGE_BY_NAME,
    "The same as ZRANGE with BYLEX.")
COLLECTION_COMMAND(167, ZREVRANGEBYLEX, "zrevrangebylex", -4, READS, ZSET, elements_range,
    RANGE_BY_NAME | RANGE_REVERSED, "The same as ZRANGE with BYLEX and REV.")
COLLECTION_COMMAND(168, ZREMRANGEBYRANK, "zremrangebyrank", 4, REMOVES, ZSET, zset_remove_range, 0,
    "Removes the members between two ranks.")
COLLECTION_COMMAND(169, ZREMRANGEBYSCORE, "zremrangebyscore", 4, REMOVES, ZSET, zset_remove_range,
    RANGE_BY_SCORE, "Removes the members between two scores.")
COLLECTION_COMMAND(170, ZREMRANGEBYLEX, "zremrangebylex", 4, REMOVES, ZSET, zset_remove_range,
    RANGE_BY_NAME, "Removes the members between two names.")
COLLECTION_COMMAND(171, ZPOPMIN, "zpopmin", -2, REMOVES, ZSET, zset_pop, 0,
    "Removes and returns the lowest members.")
COLLECTION_COMMAND(172, ZPOPMAX, "zpopmax", -2, REMOVES, ZSET, zset_pop, FROM_END,
    "Removes and returns the highest members.")
COLLECTION_COMMAND(173, ZRANDMEMBER, "zrandmember", -2, READS, ZSET, elements_random, 0,
    "Returns random members. Takes WITHSCORES.")
COLLECTION_COMMAND(174, ZSCAN, "zscan", -3, READS, ZSET, elements_scan, 0,
    "Lists members by pages. Takes MATCH and COUNT.")

COLLECTION_COMMAND(192, LPUSH, "lpush", -3, ADDS, LIST, list_push, 0,
    "Adds elements at the start.")
COLLECTION_COMMAND(193, RPUSH, "rpush", -3, ADDS, LIST, list_push, FROM_END,
    "Adds elements at the end.")
COLLECTION_COMMAND(194, LPUSHX, "lpushx", -3, ADDS, LIST, list_push, LIST_MUST_EXIST,
    "The same as LPUSH, if the list exists.")
COLLECTION_COMMAND(195, RPUSHX, "rpushx", -3, ADDS, LIST, list_push, LIST_MUST_EXIST | FROM_END,
    "The same as RPUSH, if the list exists.")
COLLECTION_COMMAND(196, LPOP, "lpop", -2, REMOVES, LIST, list_pop, 0,
    "Removes and returns the first elements.")
COLLECTION_COMMAND(197, RPOP, "rpop", -2, REMOVES, LIST, list_pop, FROM_END,
    "Removes and returns the last elements.")
COLLECTION_COMMAND(198, LLEN, "llen", 2, READS, LIST, elements_count, 0,
    "Counts the elements.")
COLLECTION_COMMAND(199, LRANGE, "lrange", 4, READS, LIST, elements_range, 0,
    "Returns the elements between two indexes.")
COLLECTION_COMMAND(200, LTRIM, "ltrim", 4, REMOVES, LIST, list_trim, 0,
    "Keeps only the elements between two indexes.")
COLLECTION_COMMAND(201, LINDEX, "lindex", 3, READS, LIST, list_get, 0,
    "Returns the element at an index.")
COLLECTION_COMMAND(202, LSET, "lset", 4, ADDS, LIST, list_set, 0,
    "Replaces the element at an index.")
COLLECTION_COMMAND(203, LINSERT, "linsert", 5, ADDS, LIST, list_insert, 0,
    "Adds an element BEFORE or AFTER another.")
COLLECTION_COMMAND(204, LREM, "lrem", 4, REMOVES, LIST, list_remove, 0,
    "Removes the elements that equal a value.")
COLLECTION_COMMAND(205, LPOS, "lpos", -3, READS, LIST, list_find, 0,
    "Returns a value's indexes. Takes RANK, COUNT and MAXLEN.")
