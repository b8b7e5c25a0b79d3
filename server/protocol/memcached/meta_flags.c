// Checks and decodes the flags of a meta command, before anything is run.
#include "server/protocol/memcached/meta_flags.h"

#include "server/command/mc_number.h"

#include <openssl/evp.h>

#define BAD_TOKEN "CLIENT_ERROR bad token in command line format"
#define BAD_FLAG "CLIENT_ERROR invalid flag"

enum {
    OPAQUE_BYTES = 32 // with its letter
};

// OpenSSL lets stray padding and white space through, so only what encodes back is accepted.
static bool decode_key(struct bytes *key, struct mc_decoded_key *decoded) {
    if (key->size % 4) {
        return false;
    }
    int size = EVP_DecodeBlock(decoded->data, key->data, (int)key->size);
    size -= (key->data[key->size - 1] == '=') + (key->data[key->size - 2] == '=');
    if (size <= 0) {
        return false;
    }
    uint8_t again[LIMIT_MEMCACHED_KEY_BYTES + 1];
    if (!bytes_equal(*key, bytes_of(again, (size_t)EVP_EncodeBlock(again, decoded->data, size)))) {
        return false;
    }
    *key = bytes_of(decoded->data, (size_t)size);
    return true;
}

static const char *read_time(const struct session *session, uint8_t letter, struct bytes token,
                             struct mc_flags *flags) {
    int64_t exptime = 0;
    if (!mc_parse_exptime(token, &exptime)) {
        return BAD_TOKEN;
    }
    int64_t time_ms = mc_expiry_ms(session, exptime);
    if (letter == 'R') {
        flags->refill_ms = time_ms;
        flags->refill_first = !mc_has_flag(flags, 'T');
        return NULL;
    }
    flags->created_ms = time_ms;
    *(letter == 'T' ? &flags->expire_ms : &flags->vivify_ms) = time_ms;
    return NULL;
}

static const char *read_flag(const struct session *session, uint8_t letter, struct bytes token,
                             struct mc_flags *flags, struct mc_decoded_key *decoded_key) {
    uint64_t number = 0;
    switch (letter) {
    case 'b':
        return decode_key(&flags->key, decoded_key) ? NULL : "CLIENT_ERROR error decoding key";
    case 'N':
    case 'R':
    case 'T':
        return read_time(session, letter, token, flags);
    case 'C':
        return mc_parse_unsigned(token, &flags->cas) ? NULL : BAD_TOKEN;
    case 'E':
        if (!mc_parse_unsigned(token, &flags->new_cas)) {
            return BAD_TOKEN;
        }
        // No later command could match it, since to them 0 means that there is no token.
        return flags->new_cas ? NULL : "CLIENT_ERROR the CAS value of flag E must not be 0";
    case 'D':
        return mc_parse_unsigned(token, &flags->delta) ? NULL
                                                       : "CLIENT_ERROR invalid numeric delta value";
    case 'J':
        return mc_parse_unsigned(token, &flags->initial)
                   ? NULL
                   : "CLIENT_ERROR invalid numeric initial value";
    case 'F':
        if (!mc_parse_unsigned(token, &number) || number > UINT32_MAX) {
            return MC_BAD_FORMAT;
        }
        flags->client = (uint32_t)number;
        return NULL;
    case 'M':
        flags->mode = token.size ? token.data[0] : 0;
        return token.size == 1 ? NULL : "CLIENT_ERROR incorrect length for M token";
    case 'O':
        flags->long_opaque = token.size >= OPAQUE_BYTES;
        return NULL;
    default:
        return NULL;
    }
}

static bool is_known(uint8_t letter) {
    // P and L are hints for proxies, which a server ignores.
    static const bool KNOWN[UINT8_MAX + 1] = {
        ['b'] = true, ['c'] = true, ['f'] = true, ['h'] = true, ['k'] = true,
        ['l'] = true, ['q'] = true, ['s'] = true, ['t'] = true, ['u'] = true,
        ['v'] = true, ['C'] = true, ['D'] = true, ['F'] = true, ['I'] = true,
        ['J'] = true, ['L'] = true, ['M'] = true, ['N'] = true, ['O'] = true,
        ['P'] = true, ['R'] = true, ['T'] = true, ['E'] = true, ['x'] = true,
    };
    return KNOWN[letter];
}

const char *mc_read_flags(const struct session *session, struct bytes key, struct bytes words,
                          struct mc_flags *flags, struct mc_decoded_key *decoded_key) {
    *flags = (struct mc_flags){.key = key};
    for (struct bytes word = mc_next_word(&words); word.size; word = mc_next_word(&words)) {
        uint8_t letter = word.data[0];
        if (!is_known(letter)) {
            return BAD_FLAG;
        }
        if (mc_has_flag(flags, (char)letter)) {
            return "CLIENT_ERROR duplicate flag";
        }
        flags->seen |= UINT64_C(1) << (letter - 'A');
        const char *error = read_flag(session, letter, bytes_after(word, 1), flags, decoded_key);
        if (error) {
            return error;
        }
    }
    return NULL;
}
