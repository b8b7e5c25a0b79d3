// The main() of every unit test program, and the seed of those that draw random numbers.
#pragma once

#include <CUnit/Basic.h>
#include <stdint.h>

// Runs `tests`, which ends with CU_TEST_INFO_NULL. Returns the program's exit code.
int unit_run(const char *suite, CU_TestInfo *tests);

// The value of TEST_SEED in the environment, or a fixed one. Prints it.
uint64_t unit_seed(void);

#define UNIT(function)                                                                             \
    { #function, function }

#define UNIT_MAIN(suite, ...)                                                                      \
    int main(void) {                                                                               \
        CU_TestInfo tests[] = {__VA_ARGS__, CU_TEST_INFO_NULL};                                    \
        return unit_run(suite, tests);                                                             \
    }
