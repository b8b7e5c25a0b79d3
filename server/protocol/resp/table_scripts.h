// The rows of table.c for scripts.
// clang-format off
