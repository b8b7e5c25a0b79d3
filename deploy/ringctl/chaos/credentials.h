// A password, a cluster key and a TLS certificate for one run. None of them touches a disk.
#pragma once

#include <stdbool.h>

// All zeros is none.
struct credentials {
    char password[33];
    // Paths that this process and its children can open.
    char password_file[32], cluster_key_file[32];
    char pem_file[32]; // a self-signed certificate for CREDENTIALS_SERVER_NAME, and its key
};

#define CREDENTIALS_SERVER_NAME "chaos.invalid"

// The files last as long as the process.
bool credentials_make(struct credentials *credentials);
