/* A program for the kernel, which hands each datagram to one of the sockets that share a port. */
#include <errno.h>
#include <linux/filter.h>
#include <stdint.h>
#include <sys/socket.h>

enum { MOST_ROUTES = 1024, LONG_HEADER = 0x80 };

/* Mirrored. `route` is the first four bytes of a connection id, read as big-endian. Sockets count in the order of binding. */
typedef struct {
    uint32_t route;
    uint32_t socket;
} af_steer;

/* All other datagrams go to the first socket, and so do those too short to have an id. Returns 0, or minus the error number. */
int af_udp_steer(int fd, const af_steer *table, int count) {
    struct sock_filter program[6 + 2 * MOST_ROUTES] = {
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, LONG_HEADER, 2, 0),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 1),
        BPF_STMT(BPF_JMP | BPF_JA, 1),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 6),
    };
    unsigned short length = 5;
    if (count > MOST_ROUTES) return -E2BIG;
    for (int i = 0; i < count; i++) {
        program[length++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, table[i].route, 0, 1);
        program[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, table[i].socket);
    }
    program[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, 0);
    struct sock_fprog whole = {length, program};
    return setsockopt(fd, SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &whole, sizeof whole) < 0 ? -errno : 0;
}
