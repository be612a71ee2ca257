/* Datagrams in batches: segmentation offload out, receive offload in, and plain datagrams where they are refused. */
#include <errno.h>
#include <netinet/udp.h>
#include <string.h>
#include <sys/socket.h>

#include "shim.h"

enum { RECEIVE_SLOTS = 8, SLOT_BYTES = 65536 };

/* Mirrored. `length` bytes hold datagrams of `segment` bytes; only the last may be shorter. */
typedef struct {
    af_address from;
    int32_t length;
    int32_t segment;
} af_received;

typedef union {
    char bytes[CMSG_SPACE(sizeof(int))];
    struct cmsghdr alignment;
} control_buffer;

void af_udp_prepare(af_udp *udp, int fd, int offload) {
    int on = 1, off = 0, probe = IP_PMTUDISC_PROBE, probe6 = IPV6_PMTUDISC_PROBE;
    udp->fd = fd;
    udp->gso = offload && setsockopt(fd, SOL_UDP, UDP_SEGMENT, &off, sizeof off) == 0;
    udp->gro = offload && setsockopt(fd, SOL_UDP, UDP_GRO, &on, sizeof on) == 0;
    /* QUIC finds the path's limit itself, which needs datagrams that are never fragmented. */
    setsockopt(fd, IPPROTO_IP, IP_MTU_DISCOVER, &probe, sizeof probe);
    setsockopt(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, &probe6, sizeof probe6);
}

static int send_message(int fd, const af_address *to, const uint8_t *data, size_t length, uint16_t segment) {
    control_buffer control = {0};
    struct iovec vector = {(void *)data, length};
    struct msghdr message = {.msg_name = (void *)&to->socket, .msg_namelen = to->length, .msg_iov = &vector, .msg_iovlen = 1};
    if (segment != 0) {
        message.msg_control = control.bytes;
        message.msg_controllen = CMSG_SPACE(sizeof segment);
        struct cmsghdr *header = CMSG_FIRSTHDR(&message);
        header->cmsg_level = SOL_UDP;
        header->cmsg_type = UDP_SEGMENT;
        header->cmsg_len = CMSG_LEN(sizeof segment);
        memcpy(CMSG_DATA(header), &segment, sizeof segment);
    }
    while (sendmsg(fd, &message, MSG_DONTWAIT) < 0) {
        if (errno != EINTR) return errno;
    }
    return 0;
}

/* A datagram that the kernel does not take is a lost packet, which QUIC repairs. */
void af_udp_send(af_udp *udp, const af_address *to, const uint8_t *data, size_t length, size_t segment) {
    int refused = 0;
    if (udp->gso && length > segment) {
        int error = send_message(udp->fd, to, data, length, (uint16_t)segment);
        refused = error == EIO || error == EINVAL || error == EOPNOTSUPP;
        if (!refused && error != EMSGSIZE) return;
    }
    for (size_t sent = 0; sent < length; sent += segment) {
        int error = send_message(udp->fd, to, data + sent, length - sent < segment ? length - sent : segment, 0);
        /* The same bytes went out one by one, so it is the offload that the card or the kernel refuses. */
        if (refused && error == 0 && sent == 0) udp->gso = 0;
    }
}

/* Fills up to RECEIVE_SLOTS slots of SLOT_BYTES each, and returns how many. */
int af_udp_receive(const af_udp *udp, uint8_t *slots, af_received *received) {
    struct mmsghdr messages[RECEIVE_SLOTS];
    struct iovec vectors[RECEIVE_SLOTS];
    control_buffer controls[RECEIVE_SLOTS];
    for (int i = 0; i < RECEIVE_SLOTS; i++) {
        vectors[i] = (struct iovec){slots + (size_t)i * SLOT_BYTES, SLOT_BYTES};
        messages[i].msg_hdr = (struct msghdr){
            .msg_name = &received[i].from.socket, .msg_namelen = sizeof received[i].from.socket,
            .msg_iov = &vectors[i], .msg_iovlen = 1,
            .msg_control = controls[i].bytes, .msg_controllen = sizeof controls[i].bytes,
        };
    }
    int count = recvmmsg(udp->fd, messages, RECEIVE_SLOTS, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++) {
        struct msghdr *message = &messages[i].msg_hdr;
        received[i].from.length = message->msg_namelen;
        received[i].length = received[i].segment = (int32_t)messages[i].msg_len;
        for (struct cmsghdr *header = CMSG_FIRSTHDR(message); header != NULL; header = CMSG_NXTHDR(message, header)) {
            if (header->cmsg_level == SOL_UDP && header->cmsg_type == UDP_GRO) {
                memcpy(&received[i].segment, CMSG_DATA(header), sizeof received[i].segment);
            }
        }
    }
    return count < 0 ? 0 : count;
}
