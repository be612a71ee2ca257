/* The system calls of the event loops and the log. Each returns its result, or minus the error number. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#define RETURN_RETRYING(call) \
    for (;;) { \
        long result = (call); \
        if (result >= 0) return result; \
        if (errno != EINTR) return -errno; \
    }

enum { READABLE = 1, WRITABLE = 2, BROKEN = 4, MAX_EVENTS = 64 };

/* Mirrored in C#. */
typedef struct {
    int32_t token;
    int32_t readiness;
} af_event;

int af_poll_create(void) { RETURN_RETRYING(epoll_create1(EPOLL_CLOEXEC)) }

int af_poll_watch(int poll, int fd, int token, int readiness, int known) {
    struct epoll_event event = {
        .events = (readiness & READABLE ? EPOLLIN : 0) | (readiness & WRITABLE ? EPOLLOUT : 0),
        .data.u32 = (uint32_t)token,
    };
    RETURN_RETRYING(epoll_ctl(poll, known ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, &event))
}

int af_poll_forget(int poll, int fd) { RETURN_RETRYING(epoll_ctl(poll, EPOLL_CTL_DEL, fd, NULL)) }

static int wait_for_events(int poll, struct epoll_event *ready, int capacity, int64_t timeout_ns) {
#ifdef SYS_epoll_pwait2
    /* Kernels before 5.11, and some sandboxes, have only the millisecond call. */
    static _Thread_local int refused;
    if (!refused) {
        struct timespec timeout = {timeout_ns / 1000000000, timeout_ns % 1000000000};
        int count = (int)syscall(SYS_epoll_pwait2, poll, ready, capacity, &timeout, NULL, 0);
        refused = count < 0 && (errno == ENOSYS || errno == EPERM);
        if (!refused) return count;
    }
#endif
    return epoll_wait(poll, ready, capacity, (int)((timeout_ns + 999999) / 1000000));
}

int af_poll_wait(int poll, af_event *events, int capacity, int64_t timeout_ns) {
    struct epoll_event ready[MAX_EVENTS];
    int count = wait_for_events(poll, ready, capacity < MAX_EVENTS ? capacity : MAX_EVENTS, timeout_ns);
    if (count < 0) return errno == EINTR ? 0 : -errno;
    for (int i = 0; i < count; i++) {
        events[i].token = (int32_t)ready[i].data.u32;
        events[i].readiness = (ready[i].events & EPOLLIN ? READABLE : 0) | (ready[i].events & EPOLLOUT ? WRITABLE : 0) |
                              (ready[i].events & (EPOLLERR | EPOLLHUP) ? BROKEN : 0);
    }
    return count;
}

int af_doorbell_create(void) { RETURN_RETRYING(eventfd(0, EFD_CLOEXEC)) }

int af_doorbell_ring(int fd) { RETURN_RETRYING(eventfd_write(fd, 1)) }

int af_doorbell_wait(int fd) {
    eventfd_t rings;
    RETURN_RETRYING(eventfd_read(fd, &rings))
}

int af_pin_thread(int core) {
    cpu_set_t cores;
    CPU_ZERO(&cores);
    if (core >= 0 && core < CPU_SETSIZE) CPU_SET(core, &cores);
    RETURN_RETRYING(sched_setaffinity(0, sizeof cores, &cores))
}

/* For this thread, and the processes that it starts. */
int af_lower_priority(int steps) {
    errno = 0;
    return nice(steps) == -1 && errno != 0 ? -errno : 0;
}

int af_use_huge_pages(void *start, size_t length) { RETURN_RETRYING(madvise(start, length, MADV_HUGEPAGE)) }

int64_t af_clock_ns(clockid_t clock) {
    struct timespec time;
    return clock_gettime(clock, &time) < 0 ? -errno : time.tv_sec * 1000000000LL + time.tv_nsec;
}

int64_t af_thread_cpu_ns(void) { return af_clock_ns(CLOCK_THREAD_CPUTIME_ID); }

/* The same clock, in a form that other threads can read. Zero if there is none. */
clockid_t af_thread_cpu_clock(void) {
    clockid_t clock;
    return pthread_getcpuclockid(pthread_self(), &clock) == 0 ? clock : 0;
}

int af_close(int fd) { return close(fd) < 0 ? -errno : 0; }

int af_accept(int listener) {
    int on = 1, fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) return -errno;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return fd;
}

int af_socket_pair(int fds[2]) { RETURN_RETRYING(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, fds)) }

int64_t af_receive(int fd, uint8_t *data, size_t length) { RETURN_RETRYING(recv(fd, data, length, MSG_DONTWAIT)) }

int64_t af_send(int fd, const uint8_t *data, size_t length) {
    RETURN_RETRYING(send(fd, data, length, MSG_DONTWAIT | MSG_NOSIGNAL))
}

int af_wake_at_bytes(int fd, int bytes) { RETURN_RETRYING(setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &bytes, sizeof bytes)) }

int af_shutdown_sending(int fd) { RETURN_RETRYING(shutdown(fd, SHUT_WR)) }

int af_open_for_writing(const char *path, int direct) {
    RETURN_RETRYING(open(path, O_WRONLY | O_CREAT | O_CLOEXEC | (direct ? O_DIRECT : 0), 0600))
}

/* Mirrored in C#. */
enum { TO_WRITE = 1, DIRECT = 2, SKIPS_AROUND = 4 };

int af_open(const char *path, int use) {
    int fd = TEMP_FAILURE_RETRY(open(path, O_CLOEXEC | (use & TO_WRITE ? O_RDWR : O_RDONLY) | (use & DIRECT ? O_DIRECT : 0)));
    if (fd < 0) return -errno;
    if (use & SKIPS_AROUND) posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    return fd;
}

/* Never follows a link, nor opens a file that is there. */
int af_create(const char *path, int mode) { RETURN_RETRYING(open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, mode)) }

/* These two give back what an odd umask took of the owner's rights. */
int af_allow_owner(int fd) {
    struct stat file;
    if (fstat(fd, &file) < 0) return -errno;
    if ((file.st_mode & 0600) == 0600) return 0;
    RETURN_RETRYING(fchmod(fd, (file.st_mode & 07777) | 0600))
}

int af_allow_directory_owner(const char *path) {
    struct stat directory;
    if (stat(path, &directory) < 0) return -errno;
    if ((directory.st_mode & 0700) == 0700) return 0;
    RETURN_RETRYING(chmod(path, (directory.st_mode & 07777) | 0700))
}

/* As root, hands a file that was just created at this path to the owner of its directory. */
int af_give_to_directory_owner(int fd, const char *path) {
    char copy[PATH_MAX];
    struct stat directory;
    if (geteuid() != 0) return 0;
    snprintf(copy, sizeof copy, "%s", path);
    if (stat(dirname(copy), &directory) < 0) return -errno;

    /* A root without the right to do so, as in some containers, keeps the file. */
    return directory.st_uid == 0 || fchown(fd, directory.st_uid, directory.st_gid) == 0 || errno == EPERM || errno == EINVAL
               ? 0
               : -errno;
}

int af_lock(int fd, int exclusive) { RETURN_RETRYING(flock(fd, LOCK_NB | (exclusive ? LOCK_EX : LOCK_SH))) }

int64_t af_length(int fd) {
    struct stat file;
    return fstat(fd, &file) < 0 ? -errno : file.st_size;
}

int64_t af_length_at(const char *path) {
    struct stat file;
    return stat(path, &file) < 0 ? -errno : file.st_size;
}

int64_t af_owner(const char *path) {
    struct stat file;
    return stat(path, &file) < 0 ? -errno : (int64_t)file.st_uid;
}

int64_t af_user(void) { return geteuid(); }

int af_is_out_of_inodes(const char *path) {
    struct statvfs disk;
    return statvfs(path, &disk) == 0 && disk.f_files > 0 && disk.f_favail == 0;
}

int af_make_directory(const char *path, int mode) { RETURN_RETRYING(mkdir(path, mode)) }

int af_rename(const char *from, const char *to) { RETURN_RETRYING(rename(from, to)) }

int af_delete(const char *path) { RETURN_RETRYING(unlink(path)) }

int af_delete_directory(const char *path) { RETURN_RETRYING(rmdir(path)) }

int64_t af_read_at(int fd, uint8_t *data, size_t length, int64_t offset) { RETURN_RETRYING(pread(fd, data, length, offset)) }

int64_t af_write_at(int fd, const uint8_t *data, size_t length, int64_t offset) {
    RETURN_RETRYING(pwrite(fd, data, length, offset))
}

int64_t af_write_pieces_at(int fd, const struct iovec *pieces, int count, int64_t offset) {
    RETURN_RETRYING(pwritev(fd, pieces, count < IOV_MAX ? count : IOV_MAX, offset))
}

int af_truncate(int fd, int64_t length) { RETURN_RETRYING(ftruncate(fd, length)) }

int af_sync_data(int fd) { RETURN_RETRYING(fdatasync(fd)) }

int af_sync(int fd) { RETURN_RETRYING(fsync(fd)) }
