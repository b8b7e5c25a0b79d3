// An engine with a host that does as a test tells it.
#include "tests/unit/script/stage.h"

#include "common/util.h"

#include <stdio.h>

static bool call(struct script_host *host, const struct script_command *command,
                 struct bytes *reply) {
    struct stage *stage = CONTAINER_OF(host, struct stage, host);
    stage->after_stop += stage->stopped;
    for (size_t i = 0; i < command->count; i++) {
        buf_append_bytes(&stage->commands, command->args[i]);
        buf_printf(&stage->commands, "%s", i + 1 < command->count ? " " : ";");
    }
    buf_printf(&stage->commands, "%s%s", command->resp3 ? "3" : "", command->read_only ? "r" : "");
    if (stage->during_call) {
        stage->during_call(stage);
    }
    stage->stopped |= !stage->reply;
    *reply = bytes_of_text(stage->reply ? stage->reply : "");
    return !stage->stopped;
}

static bool keep_going(struct script_host *host) {
    struct stage *stage = CONTAINER_OF(host, struct stage, host);
    stage->after_stop += stage->stopped;
    stage->stopped |= ++stage->turns == stage->stop_at_turn;
    return !stage->stopped;
}

static bool knows(struct script_host *host, const struct bytes *args, size_t count) {
    (void)host;
    return count && bytes_equal(args[0], bytes_of_text("get"));
}

void stage_open(struct stage *stage) {
    *stage = (struct stage){.host = {call, keep_going, knows}, .reply = "+OK\r\n"};
    stage->node.cache = script_cache_new();
    stage->engine = script_engine_new(&stage->node, "7.2.0", 1);
}

void stage_close(struct stage *stage) {
    script_engine_free(stage->engine);
    script_cache_free(stage->node.cache);
    buf_free(&stage->commands);
    buf_free(&stage->out);
}

const char *stage_run(struct stage *stage, const char *body) {
    struct bytes text = bytes_of_text(body ? body : "");
    if (body) {
        stage->request.digest = digest_of(text);
    }
    struct script_request request = stage->request;
    request.body = body ? &text : NULL;
    stage->turns = 0;
    stage->stopped = false;
    buf_reset(&stage->commands, 0);
    buf_reset(&stage->out, 0);
    stage->outcome = script_run(stage->engine, &request, &stage->host, &stage->out);
    buf_append(&stage->out, "", 1);
    return (const char *)stage->out.data;
}

bool stage_gives(struct stage *stage, const char *body, const char *start) {
    const char *reply = stage_run(stage, body);
    bool as_expected = bytes_start_with(bytes_of_text(reply), start);
    if (!as_expected) {
        printf("\n%.300s\ngave %.300s\nnot  %s\n", body ? body : "", reply, start);
    }
    return as_expected;
}
