// The packets and opcodes of memcached's binary protocol. Only for server/protocol/memcached/.
//
// A header of 24 bytes comes before the extras, the key and the value. Numbers are big-endian.
//
//     0 magic   1 opcode   2 key size    4 extras size   5 data type   6 status (in a response)
//     8 size of extras, key and value   12 opaque       16 CAS token
#pragma once

#include "server/protocol/memcached/dialect.h"

enum {
    MC_HEADER_BYTES = 24,
    MC_RESPONSE_MAGIC = 0x81,
};

enum mc_status {
    MC_STATUS_OK = 0x00,
    MC_STATUS_NOT_FOUND = 0x01,
    MC_STATUS_EXISTS = 0x02,
    MC_STATUS_TOO_LARGE = 0x03,
    MC_STATUS_INVALID = 0x04,
    MC_STATUS_NOT_STORED = 0x05,
    MC_STATUS_NOT_A_NUMBER = 0x06,
    MC_STATUS_AUTH_ERROR = 0x20,
    MC_STATUS_UNKNOWN_COMMAND = 0x81,
    MC_STATUS_NO_MEMORY = 0x82,
    MC_STATUS_TEMPORARY_FAILURE = 0x86,
};

// The meaning of request.words in this protocol.
enum {
    MC_WORD_OPCODE,
    MC_WORD_OPAQUE,
    MC_WORD_DETAIL, // as its action says
};

// What an opcode does. It is also request.command.
enum mc_action {
    MC_DO_UNKNOWN,
    MC_DO_ANSWER, // no opcode's; detail: the mc_status; `source`: the value, if that is OK
    MC_DO_GET,
    MC_DO_GET_AND_TOUCH,
    MC_DO_TOUCH,
    MC_DO_STORE, // detail: the mc_store_mode
    MC_DO_DELETE,
    MC_DO_COUNT,
    MC_DO_FLUSH,
    MC_DO_STAT, // detail: the mc_stats_group
    MC_DO_NOOP,
    MC_DO_VERSION,
    MC_DO_QUIT,
    MC_DO_LIST_MECHANISMS,
    MC_DO_AUTHENTICATE,
};

enum mc_trait {
    MC_NEEDS_KEY = 1 << 0,
    MC_MAY_HAVE_KEY = 1 << 1,
    MC_MAY_HAVE_VALUE = 1 << 2,
    MC_MAY_LACK_EXTRAS = 1 << 3,
    MC_QUIET = 1 << 4, // a get says nothing of a miss, and any other nothing of success
    MC_ECHOES_KEY = 1 << 5,
    MC_NEEDS_NO_PASSWORD = 1 << 6,
};

struct mc_opcode {
    const char *name;
    enum mc_action action;
    uint8_t extras_bytes;
    uint8_t traits;
    uint32_t variant; // the mc_store_mode of a store; 0 or MC_SUBTRACT for a count
};

extern const struct mc_opcode mc_opcodes[UINT8_MAX + 1];

// protocol.reply and protocol.refuse
enum reply_status mc_binary_reply(struct session *session, struct request *request,
                                  struct output *output);
void mc_binary_refuse(struct session *session, const char *reason, struct output *output);
