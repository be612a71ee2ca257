/*
 * Undoes what a launcher may leave behind, before the runtime opens a file or starts a thread. It is linked into the
 * binary alone, and not into the shim, which other programs load.
 */
#include <fcntl.h>
#include <signal.h>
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

__attribute__((constructor)) static void start_up(void) {
    fill_standard_descriptors();
    reset_signals();
}
