// The rows of table.c for hashes, sets, sorted sets and lists.
// clang-format off
