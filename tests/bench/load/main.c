// bench_load: checked load for a cache on this machine. It prints its counts as JSON.
#include "common/ring.h"
#include "common/util.h"
#include "tests/bench/load/load.h"

#include <stdio.h>

static const char usage[] =
    "usage: bench_load --port=N... [--protocol=resp|multiget|meta|native] [--connections=50]\n"
    "  [--depth=32] [--seconds=600] [--rate=N] [--keys=1000000] [--first-key=0] [--skew=0]\n"
    "  [--value-bytes=100] [--get-percent=90] [--expire-at-ms=N] [--seed=1] [--in-order=1]\n"
    "  [--read-through=1] [--requests=N] [--owners=FILE] [--trace=FILE] [--varied=1]\n"
    "tests/bench/load/load.h says what each means. SIGTERM ends the run early.";

static volatile sig_atomic_t stop;

static void on_signal(int number) {
    stop = number;
}

static void read_file(const char *path, struct buf *contents) {
    FILE *file = fopen(path, "rb");
    uint8_t block[4096];
    for (size_t size; file && (size = fread(block, 1, sizeof block, file)) > 0;) {
        buf_append(contents, block, size);
    }
    if (!file || ferror(file) || fclose(file) != 0 || contents->failed || !contents->size) {
        bench_fail("cannot read %s", path);
    }
}

static const struct dialect *dialect_named(const char *name) {
    const struct dialect *all[] = {&dialect_resp, &dialect_multiget, &dialect_meta,
                                   &dialect_native};
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        if (strcmp(all[i]->name, name) == 0) {
            return all[i];
        }
    }
    bench_fail("%s", usage);
}

static void set_number(struct load *load, const char *name, double number) {
    struct workload *workload = &load->script.workload;
    if (strcmp(name, "--port") == 0 && load->server_count < LOAD_MAX_SERVERS && number < 65536) {
        load->ports[load->server_count++] = (uint16_t)number;
    } else if (strcmp(name, "--connections") == 0) {
        load->connection_count = (size_t)number;
    } else if (strcmp(name, "--depth") == 0 && number >= 1 && number <= LOAD_MAX_DEPTH) {
        load->depth = (size_t)number;
    } else if (strcmp(name, "--seconds") == 0) {
        load->seconds = number;
    } else if (strcmp(name, "--requests") == 0) {
        load->requests = (uint64_t)number;
    } else if (strcmp(name, "--rate") == 0) {
        load->rate = number;
    } else if (strcmp(name, "--keys") == 0) {
        workload->key_count = (uint64_t)number;
    } else if (strcmp(name, "--first-key") == 0) {
        workload->first_key = (uint64_t)number;
    } else if (strcmp(name, "--skew") == 0) {
        workload->skew = number;
    } else if (strcmp(name, "--value-bytes") == 0) {
        workload->value_bytes = (size_t)number;
    } else if (strcmp(name, "--varied") == 0) {
        workload->varied = number != 0;
    } else if (strcmp(name, "--get-percent") == 0) {
        workload->get_percent = (uint64_t)number;
    } else if (strcmp(name, "--expire-at-ms") == 0) {
        load->script.expire_at_ms = (uint64_t)number;
    } else if (strcmp(name, "--seed") == 0) {
        load->seed = (uint64_t)number;
    } else if (strcmp(name, "--in-order") == 0) {
        load->in_order = number != 0;
    } else if (strcmp(name, "--read-through") == 0) {
        load->read_through = number != 0;
    } else {
        bench_fail("%s", usage);
    }
}

static void read_argument(struct load *load, char *argument) {
    const char *name = strsep(&argument, "=");
    if (!argument) {
        bench_fail("%s", usage);
    } else if (strcmp(name, "--protocol") == 0) {
        load->dialect = dialect_named(argument);
    } else if (strcmp(name, "--owners") == 0) {
        read_file(argument, &load->owners);
    } else if (strcmp(name, "--trace") == 0) {
        read_file(argument, &load->trace);
    } else {
        set_number(load, name, bench_number(argument));
    }
}

int main(int count, char **arguments) {
    static struct load load = {
        .script.workload = {.key_count = 1000000, .get_percent = 90, .value_bytes = 100},
        .dialect = &dialect_resp,
        .connection_count = 50,
        .depth = 32,
        .seconds = 600,
        .seed = 1};
    signal(SIGTERM, on_signal);
    for (int i = 1; i < count; i++) {
        read_argument(&load, arguments[i]);
    }
    if (load.server_count == 0 || load.connection_count < load.server_count ||
        (load.owners.size && load.owners.size != RING_SLOTS)) {
        bench_fail("%s", usage);
    }
    workload_prepare(&load.script.workload);
    load_run(&load, &stop);
    const struct histogram *latencies = &load.latencies;
    printf("{\"hits\": %llu, \"misses\": %llu, \"writes\": %llu, \"seconds\": %.3f, "
           "\"p50_us\": %.1f, \"p99_us\": %.1f, \"p999_us\": %.1f, \"max_us\": %.1f}\n",
           (unsigned long long)load.hits, (unsigned long long)load.misses,
           (unsigned long long)load.writes, load.elapsed_seconds, histogram_us(latencies, 0.5),
           histogram_us(latencies, 0.99), histogram_us(latencies, 0.999),
           histogram_us(latencies, 1));
    return 0;
}
