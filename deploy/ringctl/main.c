// ringctl: looks at a ringcache cluster, changes it, and runs a local one.
#include "deploy/ringctl/arguments.h"
#include "deploy/ringctl/connect.h"

#include <stdio.h>

static const struct command *const commands[] = {
    &command_up,       &command_status, &command_get,   &command_set,
    &command_del,      &command_locate, &command_plan,  &command_leave,
    &command_shutdown, &command_import, &command_chaos, NULL,
};

static enum exit_code run(const struct invocation *call) {
    if (call->command->run) {
        return call->command->run(call);
    }
    struct ringcache *client = connect_client(call, NULL);
    enum exit_code code = client ? call->command->run_connected(call, client) : EXIT_USAGE;
    ringcache_free(client);
    return code;
}

int main(int argc, char **argv) {
    struct invocation call;
    enum exit_code code = EXIT_DONE;
    if (arguments_parse(argc, argv, commands, &call, &code)) {
        code = run(&call);
    }
    if (fflush(stdout) != 0 || ferror(stdout)) {
        (void)fputs("ringctl: cannot write to standard output\n", stderr);
        code = EXIT_FAILED;
    }
    arguments_free(&call);
    return (int)code;
}
