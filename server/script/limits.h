// Every limit on scripts, with its reason. docs/scripts.md lists them.
#pragma once

enum {
    // Computing, without the time that the host takes. The host bounds the time in all.
    SCRIPT_COMPUTE_SECONDS = 2,
    // Computing between two calls of keep_going.
    SCRIPT_SLICE_MICROSECONDS = 300,

    SCRIPT_MEMORY_BYTES = 64 * 1024 * 1024,
    // For all of a node's running scripts.
    SCRIPT_NODE_MEMORY_BYTES = 256 * 1024 * 1024,
    // What each may use without drawing on that, so that greedy scripts cannot fail modest ones.
    SCRIPT_OWN_MEMORY_BYTES = 1024 * 1024,

    // A result, and again the arguments of one command.
    SCRIPT_MESSAGE_BYTES = 64 * 1024 * 1024,
    // Tables in tables, in a result or in JSON. Each level takes C stack.
    SCRIPT_NESTING = 1000,
    // Choices that a pattern has open at once. Each takes C stack.
    SCRIPT_PATTERN_DEPTH = 5000,
    // The format of string.format, and what it quotes with %q. It cannot be interrupted.
    SCRIPT_FORMAT_BYTES = 1024 * 1024,
    // Lines of redis.log in one run, so that the node's own are not crowded out.
    SCRIPT_LOG_LINES = 100,

    // Source code, of a script or for loadstring.
    SCRIPT_BODY_BYTES = 1024 * 1024,
    SCRIPT_CACHE_BYTES = 64 * 1024 * 1024,
    SCRIPT_CACHE_SCRIPTS = 10 * 1000,
};
