/*
 * Undoes what a launcher may leave behind, before the runtime opens a file or starts a thread. It is linked into the
 * binary alone, and not into the shim, which other programs load.
 */
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* A closed descriptor would go to the next socket or log segment, and messages for people would then be written there. */
static void fill_standard_descriptors(void) {
    for (int fd = 0; fd <= 2; fd++) {
        /* Each open takes the lowest free number. A bare chroot has no /dev, and a directory takes no writes either. */
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0 && open("/", O_RDONLY) < 0) _exit(1);
    }
}

/* Threads inherit the mask, and the runtime handles no signal that it finds ignored. */
static void reset_signals(void) {
    sigset_t none;
    sigemptyset(&none);
    signal(SIGTERM, SIG_DFL);
    signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_SETMASK, &none, NULL);
}

/* The owner must be able to read back what it has written. What others may do is the launcher's choice. */
static void keep_own_files_usable(void) { umask(umask(077) & 077); }

/* By default each thread takes a stack as large as ulimit -s, and an arena of 64 MiB from what ulimit -v allows. */
static void size_threads(void) {
    pthread_attr_t attributes;
    if (pthread_getattr_default_np(&attributes) == 0) {
        pthread_attr_setstacksize(&attributes, 2 << 20);
        pthread_setattr_default_np(&attributes);
        pthread_attr_destroy(&attributes);
    }
    struct rlimit space;
    if (getrlimit(RLIMIT_AS, &space) == 0 && space.rlim_cur < (rlim_t)16 << 30) mallopt(M_ARENA_MAX, 1);
}

/* Starts that many threads, each from the one before. Returns how many it could not. */
static void *start_threads(void *count) {
    pthread_t next;
    if (count != NULL && pthread_create(&next, NULL, start_threads, (void *)((size_t)count - 1)) == 0) pthread_join(next, &count);
    return count;
}

/* The runtime exits without a word if it cannot start its first two threads. */
static void require_threads(void) {
    if (start_threads((void *)2) == NULL) return;
    fputs("error: the system refused a thread; raise ulimit -u, or the container's limit on processes\n", stderr);
    _exit(1);
}

__attribute__((constructor)) static void start_up(void) {
    fill_standard_descriptors();
    reset_signals();
    keep_own_files_usable();
    size_threads();
    require_threads();
}
