// Preloaded into a validator: each flush first waits as many milliseconds as the file $SLOW_DISK_FILE has bytes.
// The file is looked at throughout the wait, so that emptying it ends a hang.
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static long milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static int flush_late(long call, int fd) {
    const char *path = getenv("SLOW_DISK_FILE");
    struct stat file;
    for (long start = milliseconds(); path && stat(path, &file) == 0 && milliseconds() - start < file.st_size;)
        usleep(2000);
    return (int)syscall(call, fd);
}

int fsync(int fd) { return flush_late(SYS_fsync, fd); }

int fdatasync(int fd) { return flush_late(SYS_fdatasync, fd); }
