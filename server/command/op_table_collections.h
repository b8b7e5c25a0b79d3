// The rows of op_table.c for hashes, sets, sorted sets and lists.
