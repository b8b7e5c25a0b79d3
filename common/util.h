// Small macros, and allocation for bookkeeping.
#pragma once

#include <stddef.h>
#include <stdlib.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIN_OF(a, b) ((a) < (b) ? (a) : (b))
#define MAX_OF(a, b) ((a) > (b) ? (a) : (b))
#define CONTAINER_OF(pointer, type, field) ((type *)((char *)(pointer)-offsetof(type, field)))

// Allocation that cannot return NULL, for small bookkeeping whose size no client chooses.
// When memory has run out, these wait for other threads to free some, and abort if none does.
void *must_calloc(size_t count, size_t size) __attribute__((returns_nonnull, malloc));
void *must_realloc(void *old, size_t size) __attribute__((returns_nonnull));
