// The files of dashboard/, which the build compiles in.
#pragma once

#include <stddef.h>

struct asset {
    const char *path; // such as /index.html
    const unsigned char *data;
    size_t size;
};

extern const struct asset assets[]; // ends with a NULL path
