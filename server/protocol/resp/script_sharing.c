// Both sides of the questions that members ask each other about scripts: see proto/admin.proto.
#include "server/protocol/resp/script_sharing.h"

#include "admin.pb-c.h"
#include "common/util.h"
#include "server/protocol/resp/scripts.h"
#include "server/script/limits.h"

enum {
    DIGESTS_PER_QUESTION = 1024
};

static ProtobufCBinaryData to_wire(struct bytes bytes) {
    return (ProtobufCBinaryData){bytes.size, (uint8_t *)bytes.data};
}

static struct bytes from_wire(ProtobufCBinaryData data) {
    return bytes_of(data.data, data.len);
}

static Ringcache__Admin__Script script_message(struct bytes body, bool loaded) {
    Ringcache__Admin__Script script = RINGCACHE__ADMIN__SCRIPT__INIT;
    script.body = to_wire(body);
    script.loaded = loaded;
    return script;
}

static void pack(const ProtobufCMessage *message, struct buf *out) {
    uint8_t *room = buf_reserve(out, protobuf_c_message_get_packed_size(message));
    if (room) {
        out->size += protobuf_c_message_pack(message, room);
    }
}

// Its name is worked out here, so no peer can put one script under the name of another.
static void keep(struct script_cache *cache, const Ringcache__Admin__Script *script) {
    if (script && script->body.len <= SCRIPT_BODY_BYTES) {
        struct digest digest = digest_of(from_wire(script->body));
        script_cache_add(cache, &digest, from_wire(script->body), script->loaded, NULL);
    }
}

static void answer_about_scripts(struct script_cache *cache,
                                 const Ringcache__Admin__ScriptQuestion *question,
                                 struct buf *out) {
    if (question->flush) {
        script_cache_flush(cache);
    }
    keep(cache, question->keep);
    uint8_t found[DIGESTS_PER_QUESTION];
    size_t count = MIN_OF(question->digests.len / DIGEST_BYTES, DIGESTS_PER_QUESTION);
    struct script_copy copy = {0};
    for (size_t i = 0; i < count; i++) {
        struct digest digest;
        memcpy(&digest, question->digests.data + i * DIGEST_BYTES, DIGEST_BYTES);
        bool send = question->send && !copy.ticket.serial;
        found[i] = script_cache_find(cache, &digest, send ? &copy : NULL);
    }
    Ringcache__Admin__Script script = script_message(buf_bytes(&copy.body), copy.loaded);
    Ringcache__Admin__ScriptAnswer scripts = RINGCACHE__ADMIN__SCRIPT_ANSWER__INIT;
    scripts.found = to_wire(bytes_of(found, count));
    scripts.script = copy.ticket.serial && !copy.body.failed ? &script : NULL;
    Ringcache__Admin__AskAnswer answer = RINGCACHE__ADMIN__ASK_ANSWER__INIT;
    answer.scripts = &scripts;
    pack(&answer.base, out);
    buf_free(&copy.body);
}

bool scripts_answer_member(struct script_engine *engine, struct bytes question,
                           struct buf *answer) {
    Ringcache__Admin__AskQuestion *message =
        ringcache__admin__ask_question__unpack(NULL, question.size, question.data);
    bool about_scripts = message && message->scripts;
    if (about_scripts) {
        answer_about_scripts(script_engine_cache(engine), message->scripts, answer);
    }
    if (message) {
        ringcache__admin__ask_question__free_unpacked(message, NULL);
    }
    return about_scripts;
}

// What the answers to one question add up to.
struct survey {
    struct script_cache *cache; // takes a script that is sent; may be NULL
    uint8_t *found;             // by any member
    size_t count;
    bool lacking; // some member lacks one
};

static void take_answer(void *context, struct bytes bytes) {
    struct survey *survey = context;
    Ringcache__Admin__AskAnswer *answer =
        ringcache__admin__ask_answer__unpack(NULL, bytes.size, bytes.data);
    if (!answer) {
        return;
    }
    const Ringcache__Admin__ScriptAnswer *scripts = answer->scripts;
    for (size_t i = 0; scripts && i < MIN_OF(survey->count, scripts->found.len); i++) {
        survey->found[i] |= scripts->found.data[i] != 0;
        survey->lacking |= scripts->found.data[i] == 0;
    }
    if (scripts && survey->cache) {
        keep(survey->cache, scripts->script);
    }
    ringcache__admin__ask_answer__free_unpacked(answer, NULL);
}

// With no memory for the question, it is as if nobody had answered.
static bool ask(struct procedure *procedure, Ringcache__Admin__ScriptQuestion *scripts,
                struct survey *survey) {
    Ringcache__Admin__AskQuestion question = RINGCACHE__ADMIN__ASK_QUESTION__INIT;
    question.scripts = scripts;
    struct buf packed = {0};
    pack(&question.base, &packed);
    bool goes_on = packed.failed
                       ? procedure_keep_going(procedure)
                       : procedure_ask_members(procedure, buf_bytes(&packed), take_answer, survey);
    buf_free(&packed);
    return goes_on;
}

bool script_share(struct procedure *procedure, struct bytes body, bool loaded) {
    Ringcache__Admin__Script script = script_message(body, loaded);
    Ringcache__Admin__ScriptQuestion question = RINGCACHE__ADMIN__SCRIPT_QUESTION__INIT;
    question.keep = &script;
    return ask(procedure, &question, &(struct survey){0});
}

bool script_share_known(struct procedure *procedure, struct script_cache *cache,
                        const struct digest *digest) {
    Ringcache__Admin__ScriptQuestion question = RINGCACHE__ADMIN__SCRIPT_QUESTION__INIT;
    question.digests = to_wire(bytes_of(digest, sizeof *digest));
    question.send = !script_cache_find(cache, digest, NULL);
    struct survey survey = {.cache = cache, .found = &(uint8_t){0}, .count = 1};
    bool goes_on = ask(procedure, &question, &survey);
    struct script_copy copy = {0};
    if (goes_on && survey.lacking && script_cache_find(cache, digest, &copy) && !copy.body.failed) {
        goes_on = script_share(procedure, buf_bytes(&copy.body), copy.loaded);
    }
    buf_free(&copy.body);
    return goes_on;
}

bool script_share_find(struct procedure *procedure, const struct digest *digests, size_t count,
                       uint8_t *found) {
    bool goes_on = true;
    for (size_t at = 0; goes_on && at < count; at += DIGESTS_PER_QUESTION) {
        struct survey survey = {.found = found + at,
                                .count = MIN_OF(count - at, DIGESTS_PER_QUESTION)};
        Ringcache__Admin__ScriptQuestion question = RINGCACHE__ADMIN__SCRIPT_QUESTION__INIT;
        question.digests = to_wire(bytes_of(digests + at, survey.count * sizeof *digests));
        goes_on = ask(procedure, &question, &survey);
    }
    return goes_on;
}

bool script_share_flush(struct procedure *procedure) {
    Ringcache__Admin__ScriptQuestion question = RINGCACHE__ADMIN__SCRIPT_QUESTION__INIT;
    question.flush = true;
    return ask(procedure, &question, &(struct survey){0});
}
