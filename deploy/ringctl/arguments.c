// Reads ringctl's command line, and prints the help.
#include "deploy/ringctl/arguments.h"

#include "common/text.h"
#include "common/util.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const struct flag common_flags[] = {
    {"server", 's', "HOST:PORT", "any node, or several with commas (default 127.0.0.1:7400)"},
    {"json", 0, NULL, "print JSON, one object a line"},
    {"timeout", 0, "TIME", "how long a request may take (default 6s)"},
    {"password-file", 0, "FILE", "the clients' password; or set RINGCACHE_PASSWORD"},
    {"tls", 0, NULL, "use TLS; the four flags below imply it"},
    {"tls-ca", 0, "FILE", "the authorities to trust (default: the system's)"},
    {"tls-cert", 0, "FILE", "a client certificate"},
    {"tls-key", 0, "FILE", "its key (default: in the certificate's file)"},
    {"tls-server-name", 0, "NAME", "the name on the nodes' certificates (default: the host)"},
    {"help", 'h', NULL, "print this help, or a command's"},
    {"version", 0, NULL, "print the version"},
    {0},
};

static void print_flags(const char *title, const struct flag *flags) {
    printf("\n%s:\n", title);
    for (const struct flag *flag = flags; flag->name; flag++) {
        char usage[64];
        char letter[] = {'-', flag->letter, ',', '\0'};
        (void)snprintf(usage, sizeof(usage), "%3s --%s %s", flag->letter ? letter : "", flag->name,
                       flag->value ? flag->value : "");
        printf("  %-34s %s\n", usage, flag->help);
    }
}

static void print_help(const struct command *const *commands, const struct command *command) {
    if (command) {
        printf("Usage: ringctl %s [FLAGS] %s\n\n%s\n", command->name,
               command->operands ? command->operands : "", command->summary);
    } else {
        printf("Usage: ringctl [--server HOST:PORT] [--json] COMMAND\n\nCommands:\n");
        for (; *commands; commands++) {
            printf("  %-8s %s\n", (*commands)->name, (*commands)->summary);
        }
    }
    if (command && command->flags) {
        print_flags("Flags", command->flags);
    }
    print_flags("Flags of every command", common_flags);
}

// `word` is "-x", "--name" or "--name=value".
static const struct flag *find_flag(const struct flag *flags, const char *word) {
    size_t size = strcspn(word + 2, "=");
    for (const struct flag *flag = flags; flag && flag->name; flag++) {
        if (word[1] == '-' ? strlen(flag->name) == size && !strncmp(flag->name, word + 2, size)
                           : flag->letter == word[1]) {
            return flag;
        }
    }
    return NULL;
}

// Takes the flag at **words, with its value, and moves past what it took.
static bool take_flag(struct invocation *call, char ***words) {
    const char *word = *(*words)++;
    const struct command *command = call->command;
    const struct flag *flag = find_flag(command ? command->flags : NULL, word);
    flag = flag ? flag : find_flag(common_flags, word);
    if (!flag) {
        // Its value is left out, since that may be a password.
        print_failure(call, EXIT_USAGE, "unknown flag %.*s; see ringctl %s%s--help",
                      (int)strcspn(word, "="), word, command ? command->name : "",
                      command ? " " : "");
        return false;
    }
    const char *value = word[2] ? word + 2 : NULL;
    if (word[1] == '-') {
        value = strchr(word, '=') ? strchr(word, '=') + 1 : NULL;
    }
    if (flag->value && !value && **words) {
        value = *(*words)++;
    }
    if (!flag->value != !value) {
        print_failure(call, EXIT_USAGE, "--%s takes %s", flag->name,
                      flag->value ? flag->value : "no value");
        return false;
    }
    call->flags[call->flag_count++] = (struct given_flag){flag, value ? value : ""};
    call->json = flag_text(call, "json") != NULL;
    return true;
}

static bool take_command(struct invocation *call, const struct command *const *commands,
                         const char *word) {
    const char *nearest = commands[0]->name;
    for (; *commands; commands++) {
        if (strcmp((*commands)->name, word) == 0) {
            call->command = *commands;
            return true;
        }
        if (text_distance((*commands)->name, word) < text_distance(nearest, word)) {
            nearest = (*commands)->name;
        }
    }
    // A URL is not repeated, since it may hold a password.
    if (strstr(word, "://")) {
        print_failure(call, EXIT_USAGE, "a URL is not a command; see ringctl import --help");
        return false;
    }
    print_failure(call, EXIT_USAGE, "unknown command '%s'; the nearest is %s. See ringctl --help",
                  word, nearest);
    return false;
}

static bool take_words(struct invocation *call, char **words, const struct command *const *commands,
                       bool *help) {
    bool flags_ended = false;
    while (*words) {
        const char *word = *words;
        // A negative number is an operand.
        bool is_flag = !flags_ended && word[0] == '-' && word[1] && !isdigit((uint8_t)word[1]);
        if (is_flag && strcmp(word, "--") == 0) {
            flags_ended = true;
            words++;
        } else if (is_flag) {
            if (!take_flag(call, &words)) {
                return false;
            }
        } else if (call->command) {
            call->operands[call->operand_count++] = *words++;
        } else if (strcmp(*words++, "help") == 0) {
            *help = true;
        } else if (!take_command(call, commands, word)) {
            return false;
        }
    }
    return true;
}

bool arguments_parse(int argc, char **argv, const struct command *const *commands,
                     struct invocation *call, enum exit_code *code) {
    *call = (struct invocation){.flags = must_calloc((size_t)argc + 1, sizeof(*call->flags)),
                                .operands = must_calloc((size_t)argc + 1, sizeof(char *))};
    bool help = false;
    *code = EXIT_USAGE;
    if (argc < 1 || !take_words(call, argv + 1, commands, &help)) {
        return false;
    }
    const struct command *command = call->command;
    if (flag_text(call, "version")) {
        printf("ringctl %s\n", RINGCACHE_VERSION);
        *code = EXIT_DONE;
    } else if (help || flag_text(call, "help") || !command) {
        print_help(commands, command);
        *code = help || flag_text(call, "help") ? EXIT_DONE : EXIT_USAGE;
    } else if (call->operand_count < command->min_operands ||
               call->operand_count > command->max_operands) {
        print_failure(call, EXIT_USAGE, "usage: ringctl %s [FLAGS] %s", command->name,
                      command->operands ? command->operands : "");
    } else {
        return true;
    }
    return false;
}

void arguments_free(struct invocation *call) {
    free(call->flags);
    free(call->operands);
}

const char *flag_text(const struct invocation *call, const char *name) {
    for (size_t i = call->flag_count; i-- > 0;) {
        if (strcmp(call->flags[i].flag->name, name) == 0) {
            return call->flags[i].value;
        }
    }
    return NULL;
}

bool flag_number(const struct invocation *call, const char *name, uint64_t min, uint64_t max,
                 uint64_t *value) {
    const char *text = flag_text(call, name);
    if (!text) {
        return true;
    }
    char *end = NULL;
    errno = 0;
    uint64_t number = strtoull(text, &end, 10);
    if (!isdigit((uint8_t)text[0]) || *end || errno || number < min || number > max) {
        print_failure(call, EXIT_USAGE,
                      "--%s takes a number from %" PRIu64 " to %" PRIu64 ", not '%s'", name, min,
                      max, text);
        return false;
    }
    *value = number;
    return true;
}

bool flag_duration(const struct invocation *call, const char *name, int64_t *value_ms) {
    const char *text = flag_text(call, name);
    if (text && !text_parse_duration(text, value_ms)) {
        print_failure(call, EXIT_USAGE, "--%s takes a time such as 250ms, 30s or 2h, not '%s'",
                      name, text);
        return false;
    }
    return true;
}
