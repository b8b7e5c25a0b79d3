// One record a member: its outstanding question, and its latest answer.
#include "server/admin/survey.h"

#include "common/util.h"

enum {
    FRESH_MS = 100
};

struct survey_record {
    struct survey_record *next;
    struct survey *survey;
    uint64_t member_id;
    bool outstanding;
    int64_t asked_ms;
    struct flow flow; // its own, so that a silent member holds up no other
    struct op op;
    Ringcache__Admin__AskAnswer *answer;
    int64_t answer_asked_ms;
};

struct survey {
    struct http_config config;
    void (*progressed)(void *context);
    void *context;
    struct survey_record *records;
};

struct survey *survey_new(const struct http_config *config, void (*progressed)(void *context),
                          void *context) {
    struct survey *survey = must_calloc(1, sizeof *survey);
    *survey = (struct survey){.config = *config, .progressed = progressed, .context = context};
    return survey;
}

static void remove_record(struct survey_record **link) {
    struct survey_record *record = *link;
    *link = record->next;
    op_release(&record->op);
    ask_free(record->answer);
    free(record);
}

void survey_free(struct survey *survey) {
    while (survey->records) {
        remove_record(&survey->records);
    }
    free(survey);
}

static void keep_answer(struct survey_record *record, struct bytes encoded) {
    ask_free(record->answer);
    record->answer = ask_decode(encoded);
    record->answer_asked_ms = record->asked_ms;
}

static void answered(struct op *op) {
    struct survey_record *record = CONTAINER_OF(op, struct survey_record, op);
    if (op->result.status == OP_OK) {
        keep_answer(record, op->result.value);
    }
    op_release(op);
    record->outstanding = false;
    record->survey->progressed(record->survey->context);
}

static enum flow_admission refuse_more(struct op *op, size_t size_bytes) {
    (void)op;
    (void)size_bytes;
    return FLOW_REFUSE;
}

static struct survey_record *find(const struct survey *survey, uint64_t member_id) {
    struct survey_record *record = survey->records;
    while (record && record->member_id != member_id) {
        record = record->next;
    }
    return record;
}

static struct survey_record *add_record(struct survey *survey, uint64_t member_id) {
    struct survey_record *record = must_calloc(1, sizeof *record);
    record->next = survey->records;
    record->survey = survey;
    record->member_id = member_id;
    record->flow = (struct flow){.done = answered, .admit = refuse_more};
    return survey->records = record;
}

static void ask(struct survey *survey, struct survey_record *record, bool self) {
    if (self) {
        struct buf encoded = {0};
        ask_answer(survey->config.server, bytes_of(NULL, 0), &encoded);
        keep_answer(record, buf_bytes(&encoded));
        buf_free(&encoded);
        return;
    }
    record->op = (struct op){.kind = OP_ASK,
                             .version = record->member_id,
                             .flow = &record->flow,
                             .limit_bytes = ASK_MAX_ANSWER_BYTES};
    record->outstanding = true;
    survey->config.submit(survey->config.context, &record->op);
}

void survey_refresh(struct survey *survey, const struct view *view, int64_t now_ms) {
    for (struct survey_record **link = &survey->records; *link;) {
        if (!(*link)->outstanding && view_find(view, (*link)->member_id) < 0) {
            remove_record(link);
        } else {
            link = &(*link)->next;
        }
    }
    for (unsigned i = 0; i < view->count; i++) {
        struct survey_record *record = find(survey, view->members[i].id);
        if (!record || (!record->outstanding && now_ms - record->asked_ms >= FRESH_MS)) {
            record = record ? record : add_record(survey, view->members[i].id);
            record->asked_ms = now_ms;
            ask(survey, record, i == view->self);
        }
    }
}

bool survey_pending(const struct survey *survey, int64_t now_ms) {
    for (const struct survey_record *record = survey->records; record; record = record->next) {
        if (record->outstanding && now_ms - record->asked_ms < SURVEY_PATIENCE_MS) {
            return true;
        }
    }
    return false;
}

const Ringcache__Admin__AskAnswer *survey_answer(const struct survey *survey, uint64_t member_id,
                                                 int64_t *asked_ms) {
    const struct survey_record *record = find(survey, member_id);
    *asked_ms = record ? record->answer_asked_ms : 0;
    return record ? record->answer : NULL;
}
