// Preloaded into a process, it sets every clock back by the seconds that the file FROZEN_CLOCK_FILE
// holds as a 64-bit integer. A test that raises them while the process is stopped hides the stop
// from it, as a hypervisor does when it pauses a virtual machine.
#include <fcntl.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static _Atomic int64_t *lost_s;

__attribute__((constructor)) static void map_file(void) {
    const char *path = getenv("FROZEN_CLOCK_FILE");
    int file = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    void *mapped = mmap(NULL, sizeof *lost_s, PROT_READ, MAP_SHARED, file, 0);
    if (mapped == MAP_FAILED) {
        abort();
    }
    close(file);
    lost_s = mapped;
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
__attribute__((visibility("default"))) int clock_gettime(clockid_t id, struct timespec *time) {
    if (!lost_s || id < 0 || id == CLOCK_PROCESS_CPUTIME_ID || id == CLOCK_THREAD_CPUTIME_ID) {
        return (int)syscall(SYS_clock_gettime, id, time);
    }
    // The stop may fall between the two readings, and then they do not belong together.
    int64_t seconds = 0;
    do {
        seconds = atomic_load(lost_s);
        if (syscall(SYS_clock_gettime, id, time) != 0) {
            return -1;
        }
    } while (seconds != atomic_load(lost_s));
    time->tv_sec -= seconds;
    return 0;
}
