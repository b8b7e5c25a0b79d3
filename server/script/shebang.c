// Reads the line with which a script may open.
#include "server/script/shebang.h"

#include "common/text.h"
#include "common/util.h"

// Takes what comes before the first of `separators` off `rest`, and that separator too.
static struct bytes take_until(struct bytes *rest, const char *separators) {
    size_t size = 0;
    while (size < rest->size && !(rest->data[size] && strchr(separators, rest->data[size]))) {
        size++;
    }
    struct bytes taken = bytes_of(rest->data, size);
    *rest = bytes_after(*rest, MIN_OF(size + 1, rest->size));
    return taken;
}

static bool refuse(struct buf *out, const char *why, struct bytes word) {
    buf_printf(out, "-ERR %s: %s\r\n", why, TEXT_SHOWN(word));
    return false;
}

// These lift or add restrictions of Redis that have no counterpart here.
static bool is_ignored_flag(struct bytes flag) {
    static const char *const flags[] = {"allow-oom", "allow-stale", "no-cluster",
                                        "allow-cross-slot-keys"};
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (bytes_equal(flag, bytes_of_text(flags[i]))) {
            return true;
        }
    }
    return false;
}

static bool parse_flags(struct bytes flags, struct shebang *shebang, struct buf *out) {
    for (bool more = flags.size > 0; more;) {
        more = memchr(flags.data, ',', flags.size) != NULL;
        struct bytes flag = take_until(&flags, ",");
        if (bytes_equal(flag, bytes_of_text("no-writes"))) {
            shebang->no_writes = true;
        } else if (!is_ignored_flag(flag)) {
            return refuse(out, "Unexpected flag in script shebang", flag);
        }
    }
    return true;
}

bool shebang_parse(struct bytes body, struct shebang *shebang, struct buf *out) {
    *shebang = (struct shebang){0};
    if (!bytes_start_with(body, "#!")) {
        return true;
    }
    const uint8_t *end = memchr(body.data, '\n', body.size);
    if (!end) {
        buf_append_text(out, "-ERR Invalid script shebang\r\n");
        return false;
    }
    shebang->size = (size_t)(end - body.data);
    struct bytes line = bytes_of(body.data, shebang->size);
    struct bytes engine = take_until(&line, " \t\r");
    if (!bytes_equal(engine, bytes_of_text("#!lua"))) {
        return refuse(out, "Unexpected engine in script shebang", engine);
    }
    while (line.size) {
        struct bytes option = take_until(&line, " \t\r");
        if (bytes_start_with(option, "flags=")) {
            if (!parse_flags(bytes_after(option, strlen("flags=")), shebang, out)) {
                return false;
            }
        } else if (option.size) {
            return refuse(out, "Unknown lua shebang option", option);
        }
    }
    return true;
}
