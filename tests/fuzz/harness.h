// What the fuzz targets share. A target is a file fuzz_NAME.c, with seeds in corpus/NAME/.
#pragma once

#include "server/protocol/protocol.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

// Sends `input` to one new node whole, and to another in pieces, and aborts unless both give the
// same replies, if those hold no invalidation, and then close. With a `password` the sessions start
// without having given it.
void fuzz_protocol(const struct protocol *protocol, struct bytes input, const char *password);

// The whole of a client protocol's target. Some inputs also meet the password "secret".
#define FUZZ_PROTOCOL(protocol)                                                                    \
    int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {                                 \
        fuzz_protocol(&(protocol), bytes_of(data, size), NULL);                                    \
        if (size % 8 == 1) {                                                                       \
            fuzz_protocol(&(protocol), bytes_of(data, size), "secret");                            \
        }                                                                                          \
        return 0;                                                                                  \
    }
