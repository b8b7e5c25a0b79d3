// The router's bookkeeping inside an operation. Nothing outside cluster/ reads or sets it.
#pragma once

#include <stdint.h>

struct op_route {
    uint64_t private_words[12];
};
