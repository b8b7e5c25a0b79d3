// Flags, the environment and the --config file, each turned into rows and values.
#include "server/config/sources.h"

#include "common/text.h"
#include "common/util.h"
#include "server/config/file.h"

#include <assert.h>
#include <ctype.h>
#include <stdlib.h>

void sources_begin(struct sources *sources, struct options *options, struct buf *error) {
    *sources = (struct sources){.options = options, .error = error};
    *options = (struct options){0};
    for (size_t i = 0; i < options_count(); i++) {
        const char *fallback = option_rows[i].fallback;
        bool valid = !fallback || fallback[0] == '(' ||
                     option_parse(&option_rows[i], fallback, options, error);
        assert(valid);
    }
}

enum source sources_origin(const struct sources *sources, const char *name) {
    return sources->given[option_find(name) - option_rows];
}

// Appends only the cause to `error`: the caller has said where the value is from.
static bool set(struct sources *sources, const struct option_row *row, enum source source,
                const char *text) {
    enum source *given = &sources->given[row - option_rows];
    if (source < *given) {
        struct options scratch = {0};
        bool valid = option_parse(row, text, &scratch, sources->error);
        options_free(&scratch);
        return valid;
    }
    struct buf both = {0};
    if (row->type == OPTION_LIST && source == *given) {
        buf_printf(&both, "%s,%s", *option_string(row, sources->options), text);
    }
    *given = source;
    bool valid = option_parse(row, both.size ? (const char *)both.data : text, sources->options,
                              sources->error);
    buf_free(&both);
    return valid;
}

static bool is_secret(const char *name) {
    return strcmp(name, "password") == 0 || strcmp(name, "requirepass") == 0 ||
           strcmp(name, "cluster-key") == 0;
}

// Looks a name up. Says what is wrong without the value, which may be a secret.
static const struct option_row *find(const char *name, const char *dashes, struct buf *error) {
    const struct option_row *row = option_find(name);
    unsigned edits = 0;
    if (is_secret(name)) {
        bool key = name[0] == 'c';
        buf_printf(error, "a secret is not given directly: use %s%s-file, or RINGCACHE_%s", dashes,
                   key ? "cluster-key" : "password", key ? "CLUSTER_KEY" : "PASSWORD");
    } else if (!row) {
        buf_printf(error, "unknown option '%s%s'; the nearest is '%s%s'", dashes,
                   TEXT_SHOWN(bytes_of_text(name)), dashes, option_nearest(name, &edits)->name);
    }
    return row;
}

static bool *action_of(struct sources *sources, const char *word) {
    if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
        return &sources->help;
    }
    if (strcmp(word, "--version") == 0 || strcmp(word, "-V") == 0) {
        return &sources->version;
    }
    return strcmp(word, "--check-config") == 0 ? &sources->check : NULL;
}

// Takes the flag `word`, and returns how many words it used: 2 with `next`, or 0 if it is wrong.
static int take_flag(struct sources *sources, const char *word, const char *next) {
    if (word[0] != '-') {
        buf_printf(sources->error, "unexpected argument '%s'; options start with --, as in %s",
                   TEXT_SHOWN(bytes_of_text(word)), "--config FILE or --join HOST:PORT,HOST:PORT");
        return 0;
    }
    char name[OPTION_NAME_BYTES];
    size_t name_size = strcspn(word, "=");
    option_normalize(name, bytes_of(word, name_size));
    if (text_distance(name, "check-config") <= 2 || strcmp(name, "check") == 0) {
        buf_printf(sources->error, "unknown option '%s'; the nearest is '--check-config'",
                   TEXT_SHOWN(bytes_of_text(word)));
        return 0;
    }
    const struct option_row *row = find(name, "--", sources->error);
    if (!row) {
        return 0;
    }
    bool on = false;
    const char *value = next;
    if (word[name_size]) {
        value = word + name_size + 1;
    } else if (row->type == OPTION_SWITCH && !(next && option_parse_switch(next, &on))) {
        value = "on";
    } else if (!next || strncmp(next, "--", 2) == 0) {
        buf_printf(sources->error, "--%s needs a value: --%s %s", name, name, row->argument);
        return 0;
    }
    buf_printf(sources->error, "--%s: ", name);
    return set(sources, row, SOURCE_FLAG, value) ? 1 + (value == next) : 0;
}

bool sources_take_flags(struct sources *sources, int argc, char *const *argv) {
    size_t clean = sources->error->size;
    for (int i = 1, used = 1; i < argc; i += used) {
        bool *action = action_of(sources, argv[i]);
        used = action ? 1 : take_flag(sources, argv[i], i + 1 < argc ? argv[i + 1] : NULL);
        if (!used) {
            return false;
        }
        if (action) {
            *action = true;
        }
        sources->error->size = clean;
    }
    return true;
}

// Other programs share the prefix, so a name that is unknown is only wrong if it is a near miss.
static bool check_spelling(struct sources *sources, const char *name) {
    unsigned edits = 0;
    const char *nearest = option_nearest(name, &edits)->name;
    static const char *const secrets[] = {"password", "cluster-key"};
    for (size_t i = 0; i < COUNT_OF(secrets); i++) {
        if (text_distance(name, secrets[i]) < edits) {
            nearest = secrets[i];
            edits = text_distance(name, nearest);
        }
    }
    if (edits > (strlen(nearest) < 8 ? 1U : 2U)) {
        return true;
    }
    buf_printf(sources->error, "unknown option; the nearest is RINGCACHE_");
    for (; *nearest; nearest++) {
        buf_printf(sources->error, "%c", *nearest == '-' ? '_' : toupper(*nearest));
    }
    return false;
}

static bool take_variable(struct sources *sources, struct bytes variable, const char *value) {
    char name[OPTION_NAME_BYTES];
    option_normalize(name, variable);
    if (strcmp(name, "password") == 0 || strcmp(name, "cluster-key") == 0) {
        *(name[0] == 'p' ? &sources->password : &sources->cluster_keys) = value;
        return true;
    }
    buf_printf(sources->error, "%s: ", TEXT_SHOWN(variable));
    const struct option_row *row = option_find(name);
    if (!row) {
        return check_spelling(sources, name);
    }
    char *trimmed = text_copy(config_trim(bytes_of_text(value)));
    bool valid = set(sources, row, SOURCE_ENVIRONMENT, trimmed);
    free(trimmed);
    return valid;
}

bool sources_take_environment(struct sources *sources, char *const *environment) {
    size_t clean = sources->error->size;
    for (; environment && *environment; environment++) {
        const char *entry = *environment;
        const char *equals = strchr(entry, '=');
        // Beside a Service named ringcache, Kubernetes sets RINGCACHE_PORT=tcp://10.0.0.1:7400.
        if (strncmp(entry, "RINGCACHE_", strlen("RINGCACHE_")) != 0 || !equals || !equals[1] ||
            strncmp(equals, "=tcp://", 7) == 0 || strncmp(equals, "=udp://", 7) == 0) {
            continue;
        }
        if (!take_variable(sources, bytes_of(entry, (size_t)(equals - entry)), equals + 1)) {
            return false;
        }
        sources->error->size = clean;
    }
    return true;
}

static bool take_line(struct sources *sources, struct bytes line, unsigned number) {
    struct config_entry entry;
    const char *fault = config_parse_line(line, &entry);
    if (fault || entry.name.size == 0) {
        buf_printf(sources->error, "%s", fault ? fault : "");
        return !fault;
    }
    char name[OPTION_NAME_BYTES];
    option_normalize(name, entry.name);
    const struct option_row *row = find(name, "", sources->error);
    if (!row) {
        return false;
    }
    buf_printf(sources->error, "%s: ", name);
    unsigned *earlier = &sources->lines[row - option_rows];
    if (*earlier && row->type != OPTION_LIST) {
        buf_printf(sources->error, "already set on line %u; keep one of the two", *earlier);
        return false;
    }
    if (strcmp(name, "config") == 0) {
        buf_printf(sources->error, "one file cannot name another");
        return false;
    }
    *earlier = number;
    bool bare_switch = !entry.has_value && row->type == OPTION_SWITCH;
    char *value = text_copy(bare_switch ? bytes_of_text("on") : entry.value);
    bool valid = set(sources, row, SOURCE_FILE, value);
    free(value);
    return valid;
}

bool sources_take_file(struct sources *sources, const char *path, struct bytes contents) {
    size_t clean = sources->error->size;
    struct buf text = {0};
    buf_printf(sources->error, "%s: ", path);
    bool valid = config_decode(contents, &text, sources->error);
    struct bytes rest = buf_bytes(&text);
    for (unsigned number = 1; valid && rest.size; number++) {
        sources->error->size = clean;
        buf_printf(sources->error, "%s, line %u: ", path, number);
        valid = take_line(sources, config_take_line(&rest), number);
    }
    if (valid) {
        sources->error->size = clean;
    }
    buf_free(&text);
    return valid;
}
