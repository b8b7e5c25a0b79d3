// ringcached: reads its options, and runs one node.
#include "server/net/lifetime.h"

#include <stdio.h>
#include <unistd.h>

enum {
    EXIT_WRONG_OPTION = 2
};

int main(int argc, char **argv) {
    struct options options;
    struct buf message = {0};
    enum options_status status = options_load(&options, argc, argv, environ, &message);
    if (message.size > 0) {
        (void)fwrite(message.data, 1, message.size, status == OPTIONS_DONE ? stdout : stderr);
    }
    buf_free(&message);
    int code = status == OPTIONS_WRONG ? EXIT_WRONG_OPTION : 0;
    if (status == OPTIONS_RUN) {
        log_configure(options.log_level, options.log_json);
        code = lifetime_run(&options);
    }
    options_free(&options);
    return code;
}
