// Collects every member's figures, so that a browser needs to reach only one node.
// At most one question is ever outstanding to a member, however many browsers are watching.
// It belongs to the HTTP server's thread.
#pragma once

#include "server/admin/ask.h"
#include "server/admin/http.h"

enum {
    SURVEY_PATIENCE_MS = 400 // how long an answer is waited for
};

struct survey;

// `config` is copied. `progressed` is called after each answer, perhaps from within a call to the
// cluster worker.
struct survey *survey_new(const struct http_config *config, void (*progressed)(void *context),
                          void *context);
void survey_free(struct survey *survey); // once the cluster worker has forgotten its operations

// Asks the members of `view` whose answers are not fresh, and forgets those that are gone.
void survey_refresh(struct survey *survey, const struct view *view, int64_t now_ms);

// Whether an answer is still worth waiting for.
bool survey_pending(const struct survey *survey, int64_t now_ms);

// A member's latest answer and when it was asked for, or NULL. Valid until the loop goes on.
const Ringcache__Admin__AskAnswer *survey_answer(const struct survey *survey, uint64_t member_id,
                                                 int64_t *asked_ms);
