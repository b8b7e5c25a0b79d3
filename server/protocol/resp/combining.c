// The procedures that make a collection out of others: unions, intersections, differences and
// ZRANGESTORE. Each loads what it needs of its sources, builds the result, and then returns or
// stores it.
#include "common/util.h"
#include "server/command/listing.h"
#include "server/command/range.h"
#include "server/protocol/resp/collections.h"
#include "server/protocol/resp/procedure.h"

enum {
    // The memory that one command's sources may take besides the store's own.
    MOST_LOADED_BYTES = 512 * 1024 * 1024,
    ELEMENTS_BETWEEN_PAUSES = 64,
    // A source that is so many times the size of another is asked for that one's members.
    ASKED_RATIO = 4,
    LEAST_ASKED_ELEMENTS = 256,
};

// A source whose key exists.
struct loaded {
    struct loaded *next;
    struct item item;
    struct collection collection;
};

// One run of a command. It owns `loaded`, `result` and `combination.sources`.
struct job {
    struct command *command;
    struct loaded *loaded;
    size_t loaded_bytes;
    struct combination combination;
    struct collection result;
    bool with_scores;
};

static bool keep_going(void *procedure) {
    return procedure_keep_going(procedure);
}

static void start(struct job *job, struct command *command, enum item_type type) {
    unsigned variant = (unsigned)command->spec->variant;
    *job = (struct job){.command = command,
                        .combination = {.kind = (enum combine_kind)(variant & COMBINED_KIND_MASK),
                                        .result = variant & COMBINED_COUNTED ? NULL : &job->result,
                                        .keep_going = keep_going,
                                        .context = command->procedure}};
    collection_open(&job->result, type, bytes_of(NULL, 0), NULL);
}

static void end(struct job *job) {
    struct procedure *procedure = job->command->procedure;
    while (job->loaded) {
        struct loaded *loaded = job->loaded;
        job->loaded = loaded->next;
        if (loaded->collection.owns_object && loaded->collection.object) {
            loaded->item.object = collection_take_object(&loaded->collection);
        }
        collection_close(&loaded->collection);
        procedure_free_item(procedure, &loaded->item);
        free(loaded);
    }
    if (job->result.object) {
        procedure_free_item(procedure,
                            &(struct item){.object = collection_take_object(&job->result)});
    }
    collection_close(&job->result);
    free(job->combination.sources);
}

static bool fail(struct job *job, enum op_status status) {
    resp_put_failure(command_out(job->command), &(struct op){.result.status = status}, false);
    return false;
}

// Loads a key that is a set or has the result's type. Leaves `collection` as it is if the
// key is absent.
static bool load(struct job *job, struct bytes key, const struct collection **collection) {
    struct procedure *procedure = job->command->procedure;
    struct item item;
    bool found = false;
    bool goes_on = command_load(job->command, key, &item, &found);
    struct loaded *loaded = goes_on && found ? calloc(1, sizeof *loaded) : NULL;
    if (!loaded) {
        procedure_free_item(procedure, &item);
        return goes_on && (!found || fail(job, OP_NO_MEMORY));
    }
    loaded->item = item;
    loaded->next = job->loaded;
    job->loaded = loaded;
    *collection = &loaded->collection;
    bool is_shared = item.object && procedure_is_attempt(procedure);
    job->loaded_bytes += sizeof *loaded + (is_shared ? 0 : item_bytes(&item));
    if (item.type != job->result.type && item.type != TYPE_SET) {
        return fail(job, OP_WRONG_TYPE);
    }
    if (job->loaded_bytes > MOST_LOADED_BYTES) {
        command_error(job->command, "ERR the keys to combine take over %d MiB; name fewer at once",
                      MOST_LOADED_BYTES >> 20);
        return false;
    }
    return collection_open(&loaded->collection, (enum item_type)item.type, item.value,
                           item.object) ||
           fail(job, OP_INVALID);
}

static size_t counted(const struct op *count) {
    return count->result.status == OP_OK ? (size_t)count->result.number : 0;
}

// Loads only the members that `names` has too.
static bool load_part(struct job *job, struct op *count, const struct collection *names,
                      struct combine_source *source) {
    struct loaded *loaded = must_calloc(1, sizeof *loaded);
    loaded->next = job->loaded;
    job->loaded = loaded;
    collection_open(&loaded->collection, op_found_type(count), bytes_of(NULL, 0), NULL);
    source->collection = &loaded->collection;
    source->whole_count = counted(count);
    return (!names ||
            procedure_pick_names(job->command->procedure, count, names, &loaded->collection)) &&
           (!loaded->collection.failed || fail(job, OP_NO_MEMORY));
}

// Counts the sources before it loads them. The result has only members of the `lead`, which is the
// smallest source of an intersection or the first of a difference. So a far larger source need not
// be transferred whole.
static bool load_by_counts(struct job *job, struct op *counts) {
    struct combination *combination = &job->combination;
    struct combine_source *sources = combination->sources;
    if (!procedure_run(job->command->procedure, counts, combination->source_count)) {
        return false;
    }
    size_t lead = 0;
    for (size_t i = 0; i < combination->source_count; i++) {
        enum item_type type = op_found_type(&counts[i]);
        if (command_failed(job->command, &counts[i])) {
            return false;
        }
        if (counted(&counts[i]) && type != TYPE_SET && type != job->result.type) {
            return fail(job, OP_WRONG_TYPE);
        }
        bool is_smaller = counted(&counts[i]) < counted(&counts[lead]);
        lead = is_smaller && combination->kind == COMBINE_INTERSECTION ? i : lead;
    }
    bool goes_on = load(job, counts[lead].key.bytes, &sources[lead].collection);
    size_t least = MAX_OF(ASKED_RATIO * counted(&counts[lead]), (size_t)LEAST_ASKED_ELEMENTS);
    for (size_t i = 0; goes_on && i < combination->source_count; i++) {
        if (counted(&counts[i]) > least) {
            goes_on = load_part(job, &counts[i], sources[lead].collection, &sources[i]);
        } else if (i != lead) {
            goes_on = load(job, counts[i].key.bytes, &sources[i].collection);
        }
    }
    return goes_on;
}

static bool load_sources(struct job *job, const struct bytes *keys, size_t count) {
    bool counts_first =
        job->combination.kind != COMBINE_UNION && !procedure_is_attempt(job->command->procedure);
    struct combine_source *sources = job->combination.sources = calloc(count, sizeof *sources);
    struct op *counts = counts_first ? calloc(count, sizeof *counts) : NULL;
    job->combination.source_count = count;
    bool goes_on = (sources && (counts || !counts_first)) || fail(job, OP_NO_MEMORY);
    for (size_t i = 0; goes_on && i < count; i++) {
        sources[i].weight = 1;
        if (counts) {
            command_aim(job->command, &counts[i], OP_PICK, keys[i]);
        } else {
            goes_on = load(job, keys[i], &sources[i].collection);
        }
    }
    goes_on = goes_on && (!counts || load_by_counts(job, counts));
    free(counts);
    return goes_on;
}

// An empty result removes the key.
static void store_result(struct job *job) {
    struct command *command = job->command;
    struct collection *result = &job->result;
    bool is_stored = false;
    if (collection_settle(result) == COLLECTION_EMPTY) {
        struct op op = {0};
        command_aim(command, &op, OP_DELETE, command->args[1]);
        is_stored = procedure_run(command->procedure, &op, 1) && !command_failed(command, &op);
        op_release(&op);
    } else {
        struct item item = {.value = result->object ? bytes_of_text("") : collection_packed(result),
                            .object = result->object,
                            .type = (uint8_t)result->type};
        is_stored = command_store(command, command->args[1], &item);
    }
    if (is_stored) {
        resp_put_integer(command_out(command), (int64_t)collection_count(result));
    }
}

static bool pause_if_due(struct job *job, const struct walk *walk, const struct element *element) {
    bool is_due = walk->left % ELEMENTS_BETWEEN_PAUSES == 0 || element->name.size > RUN_MAX_BYTES;
    return !is_due || procedure_keep_going(job->command->procedure);
}

static void list_result(struct job *job) {
    struct listing listing = {.out = command_out(job->command),
                              .resp3 = job->command->resp3,
                              .limit_bytes = OP_MAX_REPLY_BYTES};
    enum listing_shape shape = job->with_scores ? SHOW_PAIR : SHOW_NAME;
    struct walk walk;
    collection_walk(&job->result, &walk, 0, collection_count(&job->result), false);
    if (walk.type == TYPE_SET) {
        resp_put_set(listing.out, listing.resp3, walk.left);
    } else {
        listing_open(&listing, shape, walk.left);
    }
    struct element element;
    while (walk_next(&walk, &element) && listing_add(&listing, walk.type, shape, &element) &&
           pause_if_due(job, &walk, &element)) {
    }
    listing_check_size(&listing);
}

static void deliver(struct job *job) {
    if (job->result.failed) {
        fail(job, OP_NO_MEMORY);
    } else if (job->command->spec->variant & COMBINED_COUNTED) {
        resp_put_integer(command_out(job->command), (int64_t)job->combination.count);
    } else if (job->command->spec->variant & COMBINED_STORED) {
        store_result(job);
    } else {
        list_result(job);
    }
}

static bool parse_aggregate(const struct arguments *args, size_t index,
                            enum combine_aggregate *aggregate) {
    static const char *const WORDS[] = {
        [AGGREGATE_SUM] = "sum", [AGGREGATE_MIN] = "min", [AGGREGATE_MAX] = "max"};
    for (size_t i = 0; i < COUNT_OF(WORDS); i++) {
        if (argument_is(args, index, WORDS[i])) {
            *aggregate = (enum combine_aggregate)i;
            return true;
        }
    }
    return arguments_fail_syntax(args);
}

// Reads the arguments from `first` on, which follow the keys.
static bool parse_options(struct job *job, size_t first) {
    struct combination *combination = &job->combination;
    struct arguments args = command_arguments(job->command, first);
    int variant = job->command->spec->variant;
    bool is_counted = variant & COMBINED_COUNTED;
    bool has_weights = !is_counted && combination->kind != COMBINE_DIFFERENCE;
    bool good = true;
    for (size_t i = 0; good && i < args.count; i++) {
        size_t left = args.count - i - 1;
        if (has_weights && left >= combination->source_count && argument_is(&args, i, "weights")) {
            for (size_t j = 0; good && j < combination->source_count; j++) {
                good = argument_score(&args, ++i, &combination->sources[j].weight,
                                      "weight value is not a float");
            }
        } else if (has_weights && argument_is(&args, i, "aggregate")) {
            good = parse_aggregate(&args, ++i, &combination->aggregate);
        } else if (is_counted && left && argument_is(&args, i, "limit")) {
            int64_t limit = 0;
            good = argument_at_least(&args, ++i, 0, &limit, "LIMIT can't be negative");
            combination->limit = (size_t)limit;
        } else {
            job->with_scores = !(variant & (COMBINED_COUNTED | COMBINED_STORED)) &&
                               argument_is(&args, i, "withscores");
            good = job->with_scores || arguments_fail_syntax(&args);
        }
    }
    return good;
}

static bool prepare_sets(struct job *job) {
    struct command *command = job->command;
    struct arguments args = command_arguments(command, 1);
    if (!(command->spec->variant & COMBINED_COUNTED)) {
        bool is_stored = command->spec->variant & COMBINED_STORED;
        return load_sources(job, args.at + is_stored, args.count - is_stored);
    }
    int64_t keys = 0;
    if (!argument_at_least(&args, 0, 1, &keys, "numkeys should be greater than 0")) {
        return false;
    }
    if ((size_t)keys >= args.count) {
        return arguments_fail(&args, "Number of keys can't be greater than number of args");
    }
    return parse_options(job, 2 + (size_t)keys) && load_sources(job, args.at + 1, (size_t)keys);
}

static bool prepare_sorted_sets(struct job *job) {
    struct command *command = job->command;
    size_t first = command->spec->variant & COMBINED_STORED ? 2 : 1;
    struct arguments args = command_arguments(command, first);
    int64_t keys = 0;
    if (!argument_integer(&args, 0, &keys)) {
        return false;
    }
    if (keys < 1) {
        command_error(command, "ERR at least 1 input key is needed for '%s' command",
                      command->spec->name);
        return false;
    }
    if ((size_t)keys >= args.count) {
        return arguments_fail_syntax(&args);
    }
    return load_sources(job, args.at + 1, (size_t)keys) &&
           parse_options(job, first + 1 + (size_t)keys);
}

static void run_combination(struct command *command, enum item_type type,
                            bool (*prepare)(struct job *job)) {
    struct job job;
    start(&job, command, type);
    if (prepare(&job) && combine(&job.combination)) {
        deliver(&job);
    }
    end(&job);
}

void resp_combine_sets(struct command *command) {
    run_combination(command, TYPE_SET, prepare_sets);
}

void resp_combine_sorted_sets(struct command *command) {
    run_combination(command, TYPE_ZSET, prepare_sorted_sets);
}

void resp_zrangestore(struct command *command) {
    struct arguments args = command_arguments(command, 3);
    struct op op = {.value = command_source_after(command, 2)};
    command_aim(command, &op, OP_PICK, command->args[2]);
    struct range range;
    struct job job;
    start(&job, command, TYPE_ZSET);
    if (range_parse(&args, RANGE_CHOSEN | RANGE_STORED, &range) &&
        procedure_pick_range(command->procedure, &op, &job.result) &&
        !command_failed(command, &op)) {
        deliver(&job);
    }
    end(&job);
}
