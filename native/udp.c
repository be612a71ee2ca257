/* Datagrams in batches: segmentation offload out, receive offload in, and plain datagrams where they are refused. */
#include <errno.h>
#include <netinet/udp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "shim.h"

enum { RECEIVE_SLOTS = 8, SLOT_BYTES = 65536 };

/* A send of more than COPIED_BYTES is not worth its copy, and goes at once. */
enum { QUEUED_SENDS = 64, QUEUE_BYTES = 128 * 1024, COPIED_BYTES = 16 * 1024 };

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

/* What one outgoing message points to. */
typedef struct {
    af_address to;
    struct iovec vector;
    uint16_t segment;
    control_buffer control;
} envelope;

/* Small sends that wait to go out in one call, so that no peer that wakes can take the core before all have theirs. */
struct af_queue {
    int count;
    size_t used;
    struct mmsghdr messages[QUEUED_SENDS];
    envelope envelopes[QUEUED_SENDS];
    uint8_t bytes[QUEUE_BYTES];
};

/* Returns 0 if there is no memory. */
int af_udp_prepare(af_udp *udp, int fd, int offload) {
    int on = 1, off = 0, probe = IP_PMTUDISC_PROBE, probe6 = IPV6_PMTUDISC_PROBE;
    udp->queue = calloc(1, sizeof *udp->queue);
    udp->fd = fd;
    udp->gso = offload && setsockopt(fd, SOL_UDP, UDP_SEGMENT, &off, sizeof off) == 0;
    udp->gro = offload && setsockopt(fd, SOL_UDP, UDP_GRO, &on, sizeof on) == 0;
    /* QUIC finds the path's limit itself, which needs datagrams that are never fragmented. */
    setsockopt(fd, IPPROTO_IP, IP_MTU_DISCOVER, &probe, sizeof probe);
    setsockopt(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, &probe6, sizeof probe6);
    return udp->queue != NULL;
}

static void add(af_queue *queue, const af_address *to, const uint8_t *data, size_t length, uint16_t segment) {
    envelope *item = &queue->envelopes[queue->count];
    struct msghdr *message = &queue->messages[queue->count++].msg_hdr;
    *item = (envelope){.to = *to, .vector = {(void *)data, length}, .segment = segment};
    *message = (struct msghdr){.msg_name = &item->to.socket, .msg_namelen = to->length,
                               .msg_iov = &item->vector, .msg_iovlen = 1};
    if (length <= segment) return;
    message->msg_control = item->control.bytes;
    message->msg_controllen = CMSG_SPACE(sizeof segment);
    struct cmsghdr *header = CMSG_FIRSTHDR(message);
    header->cmsg_level = SOL_UDP;
    header->cmsg_type = UDP_SEGMENT;
    header->cmsg_len = CMSG_LEN(sizeof segment);
    memcpy(CMSG_DATA(header), &segment, sizeof segment);
}

static size_t least(size_t left, size_t right) { return left < right ? left : right; }

static void send_one_by_one(af_udp *udp, const envelope *item, int error) {
    int refused = error == EIO || error == EINVAL || error == EOPNOTSUPP;
    if (!refused && error != EMSGSIZE) return;
    for (size_t sent = 0; sent < item->vector.iov_len; sent += item->segment) {
        const uint8_t *data = (uint8_t *)item->vector.iov_base + sent;
        size_t size = least(item->vector.iov_len - sent, item->segment);
        ssize_t result = sendto(udp->fd, data, size, MSG_DONTWAIT, &item->to.socket.any, item->to.length);
        /* The same bytes go out one by one, so it is the offload that the card or the kernel refuses. */
        if (refused && result >= 0 && sent == 0) udp->gso = 0;
    }
}

/* A datagram that the kernel does not take is a lost packet, which QUIC repairs. */
void af_udp_flush(af_udp *udp) {
    af_queue *queue = udp->queue;
    for (int done = 0; done < queue->count;) {
        int sent = sendmmsg(udp->fd, queue->messages + done, (unsigned)(queue->count - done), MSG_DONTWAIT);
        if (sent < 0 && errno == EINTR) continue;
        if (sent < 0 && queue->messages[done].msg_hdr.msg_control != NULL) send_one_by_one(udp, &queue->envelopes[done], errno);
        done += sent < 0 ? 1 : sent;
    }
    queue->count = 0;
    queue->used = 0;
}

void af_udp_send(af_udp *udp, const af_address *to, const uint8_t *data, size_t length, size_t segment) {
    af_queue *queue = udp->queue;
    for (size_t sent = 0, size; sent < length; sent += size) {
        size = udp->gso ? length - sent : least(length - sent, segment);
        const uint8_t *bytes = data + sent;
        int waits = size <= COPIED_BYTES && queue->used + size <= QUEUE_BYTES;
        if (waits) {
            bytes = memcpy(queue->bytes + queue->used, bytes, size);
            queue->used += size;
        }
        add(queue, to, bytes, size, (uint16_t)segment);
        if (!waits || queue->count == QUEUED_SENDS) af_udp_flush(udp);
    }
}

void af_udp_free(af_udp *udp) {
    af_udp_flush(udp);
    free(udp->queue);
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
