// The preface, framing and field numbers of the native protocol, for the server and the library.
// proto/client.proto is the authority; a unit test holds these numbers to it.
#pragma once

#include "common/wire.h"

enum {
    NATIVE_VERSION = 1,
    NATIVE_PREFACE_BYTES = 8,
    NATIVE_VERSION_OFFSET = 5,
    NATIVE_LENGTH_BYTES = 4,
    NATIVE_MAX_FRAME_BYTES = INT32_MAX, // protobuf's own limit
};

// It ends a line, so that a server of a text protocol complains at once instead of waiting.
#define NATIVE_PREFACE "\xc7RING\x01\r\n"

// Of a Request. The five on keys are also the fields of an Operation.
enum native_request_field {
    NATIVE_ID = 1,
    NATIVE_DATABASE = 2,
    NATIVE_GET = 3,
    NATIVE_SET = 4,
    NATIVE_DELETE = 5,
    NATIVE_TOUCH = 6,
    NATIVE_INCREMENT = 7,
    NATIVE_BATCH = 8,
    NATIVE_AUTH = 32,
    NATIVE_PING = 33,
    NATIVE_FLUSH = 34,
    NATIVE_STATS = 35,
    NATIVE_RING = 36,
    NATIVE_HOT_KEYS = 37,
    NATIVE_LEAVE = 38,
};

// Of Get, Set, Delete, Touch and Increment, which number a field alike if they have it.
enum native_argument_field {
    NATIVE_ARG_KEY = 1,
    NATIVE_ARG_VALUE = 2,
    NATIVE_ARG_TTL_MS = 3,
    NATIVE_ARG_FLAGS = 4,
    NATIVE_ARG_CONDITION = 5,
    NATIVE_ARG_VERSION = 6,
    NATIVE_ARG_DELTA = 7,
};

// Of a Response, after NATIVE_ID. All but the last two are also the fields of a Result.
enum native_result_field {
    NATIVE_RESULT_STATUS = 2,
    NATIVE_RESULT_ERROR = 3,
    NATIVE_RESULT_VALUE = 4,
    NATIVE_RESULT_FLAGS = 5,
    NATIVE_RESULT_VERSION = 6,
    NATIVE_RESULT_TTL_MS = 7,
    NATIVE_RESULT_NUMBER = 8,
    NATIVE_RESULT_USE_ANOTHER_NODE = 10,
    NATIVE_RESULTS = 9,
    NATIVE_MEMBER_ID = 33,
};

// The version in a whole preface, or 0 if the bytes are not one.
static inline unsigned native_preface_version(const uint8_t *preface) {
    bool valid = memcmp(preface, NATIVE_PREFACE, NATIVE_VERSION_OFFSET) == 0 &&
                 memcmp(preface + NATIVE_VERSION_OFFSET + 1, "\r\n", 2) == 0;
    return valid ? preface[NATIVE_VERSION_OFFSET] : 0;
}

static inline size_t native_get_length(const uint8_t *at) {
    return (size_t)at[0] << 24 | (size_t)at[1] << 16 | (size_t)at[2] << 8 | at[3];
}

static inline uint8_t *native_put_length(uint8_t *at, size_t length) {
    at[0] = (uint8_t)(length >> 24);
    at[1] = (uint8_t)(length >> 16);
    at[2] = (uint8_t)(length >> 8);
    at[3] = (uint8_t)length;
    return at + NATIVE_LENGTH_BYTES;
}

// A sint64 as it is on the wire, and back.
static inline uint64_t native_zigzag(int64_t number) {
    return (uint64_t)number << 1 ^ (number < 0 ? UINT64_MAX : 0);
}

static inline int64_t native_unzigzag(uint64_t coded) {
    return (int64_t)(coded >> 1 ^ (0 - (coded & 1)));
}
