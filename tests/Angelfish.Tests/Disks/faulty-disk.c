// Preloaded into a process: records each system call on the files under $FAULT_DIRECTORY in $FAULT_TRACE, and fails those
// that match the pattern $FAULT_CALL with the error $FAULT_ERROR: the $FAULT_AT-th of them, or all if that is 0.
// A call is matched as "thread:call:path". Flushes are only recorded, since the tests work out what a disk would hold.
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { MOST_FILES = 1024, PATH_BYTES = 256 };

static char paths[MOST_FILES][PATH_BYTES];
static char is_direct[MOST_FILES];
static int trace, matches;

__attribute__((constructor)) static void start(void) {
    trace = (int)syscall(SYS_openat, AT_FDCWD, getenv("FAULT_TRACE"), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
}

static int is_watched(const char *path) {
    const char *directory = getenv("FAULT_DIRECTORY");
    return directory && strncmp(path, directory, strlen(directory)) == 0;
}

static const char *path_of(int fd) { return fd >= 0 && fd < MOST_FILES ? paths[fd] : ""; }

static long record(const char *call, const char *path, long offset, long length, long result, int is_injected) {
    char thread[16], line[2 * PATH_BYTES];
    int error = errno;
    prctl(PR_GET_NAME, thread);
    const char *outcome = is_injected ? "injected" : result < 0 ? "failed" : "done";
    int bytes = snprintf(line, sizeof line, "%s:%s:%s:%ld:%ld:%s\n", thread, call, path, offset, length, outcome);
    if (is_watched(path)) syscall(SYS_write, trace, line, bytes);
    errno = error;
    return result;
}

static int fails(const char *call, const char *path) {
    char thread[16], name[2 * PATH_BYTES];
    if (!is_watched(path) || !getenv("FAULT_CALL")) return 0;
    prctl(PR_GET_NAME, thread);
    snprintf(name, sizeof name, "%s:%s:%s", thread, call, path);
    if (fnmatch(getenv("FAULT_CALL"), name, 0) != 0) return 0;
    int at = atoi(getenv("FAULT_AT"));
    if (at != 0 && __atomic_add_fetch(&matches, 1, __ATOMIC_SEQ_CST) != at) return 0;
    errno = atoi(getenv("FAULT_ERROR"));
    return 1;
}

#define RANGE_CALL(call, path, offset, length, real) \
    (fails(call, path) ? record(call, path, offset, length, -1, 1) : record(call, path, offset, length, real, 0))
#define CALL(call, path, real) RANGE_CALL(call, path, 0, 0, real)
#define ALSO(name, same) extern __typeof(name) name __attribute__((alias(#same)));

static int remember(int fd, const char *path, int flags) {
    if (fd < 0 || fd >= MOST_FILES) return fd;
    snprintf(paths[fd], PATH_BYTES, "%s", is_watched(path) ? path : "");
    is_direct[fd] = (flags & O_DIRECT) != 0;
    return fd;
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = flags & O_CREAT ? va_arg(rest, int) : 0;
    va_end(rest);
    const char *call = flags & O_DIRECT ? "open-direct" : flags & O_SYNC ? "open-synced" : flags & O_CREAT ? "create" : "open";
    return remember(CALL(call, path, syscall(SYS_openat, AT_FDCWD, path, flags, mode)), path, flags);
}

// The descriptor is closed even if the call fails, as on Linux.
int close(int fd) {
    char path[PATH_BYTES];
    strcpy(path, path_of(fd));
    remember(fd, "", 0);
    long result = syscall(SYS_close, fd);
    return CALL("close", path, result);
}

DIR *opendir(const char *path) {
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 ? NULL : fdopendir(fd);
}

struct dirent64 *readdir64(DIR *directory) {
    struct dirent64 *(*real)(DIR *) = dlsym(RTLD_NEXT, "readdir64");

    // Only the first entry takes a system call.
    return telldir(directory) == 0 && CALL("list", path_of(dirfd(directory)), 0) < 0 ? NULL : real(directory);
}

int closedir(DIR *directory) {
    int (*real)(DIR *) = dlsym(RTLD_NEXT, "closedir");
    char path[PATH_BYTES];
    strcpy(path, path_of(dirfd(directory)));
    remember(dirfd(directory), "", 0);
    long result = real(directory);
    return CALL("close", path, result);
}

ssize_t pread(int fd, void *data, size_t length, off_t offset) {
    return CALL("read", path_of(fd), syscall(SYS_pread64, fd, data, length, offset));
}

ssize_t pwrite(int fd, const void *data, size_t length, off_t offset) {
    const char *call = *path_of(fd) && is_direct[fd] ? "write-direct" : "write";
    return RANGE_CALL(call, path_of(fd), offset, length, syscall(SYS_pwrite64, fd, data, length, offset));
}

ssize_t pwritev(int fd, const struct iovec *pieces, int count, off_t offset) {
    const char *call = *path_of(fd) && is_direct[fd] ? "write-direct" : "write";
    long length = 0;
    for (int i = 0; i < count; i++) length += (long)pieces[i].iov_len;
    return RANGE_CALL(call, path_of(fd), offset, length, syscall(SYS_pwritev, fd, pieces, count, offset, 0));
}

int ftruncate(int fd, off_t length) { return RANGE_CALL("truncate", path_of(fd), length, 0, syscall(SYS_ftruncate, fd, length)); }

int fsync(int fd) { return CALL("sync", path_of(fd), 0); }

int flock(int fd, int how) { return CALL("lock", path_of(fd), syscall(SYS_flock, fd, how)); }

int fstat(int fd, struct stat *file) { return CALL("stat", path_of(fd), syscall(SYS_fstat, fd, file)); }

int stat(const char *path, struct stat *file) { return CALL("stat", path, syscall(SYS_newfstatat, AT_FDCWD, path, file, 0)); }

int lstat(const char *path, struct stat *file) {
    return CALL("stat", path, syscall(SYS_newfstatat, AT_FDCWD, path, file, AT_SYMLINK_NOFOLLOW));
}

int mkdir(const char *path, mode_t mode) { return CALL("mkdir", path, syscall(SYS_mkdirat, AT_FDCWD, path, mode)); }

int rmdir(const char *path) { return CALL("delete", path, syscall(SYS_unlinkat, AT_FDCWD, path, AT_REMOVEDIR)); }

int unlink(const char *path) { return CALL("delete", path, syscall(SYS_unlinkat, AT_FDCWD, path, 0)); }

int rename(const char *from, const char *to) {
    return CALL("rename", from, syscall(SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, 0));
}

// .NET's own library calls these under their older names.
int __fxstat64(int version, int fd, struct stat *file) { return (void)version, fstat(fd, file); }

int __xstat64(int version, const char *path, struct stat *file) { return (void)version, stat(path, file); }

int __lxstat64(int version, const char *path, struct stat *file) { return (void)version, lstat(path, file); }

ALSO(open64, open)
ALSO(pread64, pread)
ALSO(pwrite64, pwrite)
ALSO(ftruncate64, ftruncate)
ALSO(fdatasync, fsync)
