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
    char bytes[CMSG_SPACE(sizeof(int)) + CMSG_SPACE(sizeof(struct in6_pktinfo))];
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

/* A socket on every address would answer from the one that the route prefers, which the dialler's firewall may not know. */
static void ask_for_own_addresses(int fd) {
    int on = 1;
    union {
        struct sockaddr any;
        struct sockaddr_in four;
        struct sockaddr_in6 six;
    } bound;
    socklen_t length = sizeof bound;
    if (getsockname(fd, &bound.any, &length) != 0) return;
    if (bound.any.sa_family == AF_INET && bound.four.sin_addr.s_addr == INADDR_ANY) {
        setsockopt(fd, IPPROTO_IP, IP_PKTINFO, &on, sizeof on);
    } else if (bound.any.sa_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&bound.six.sin6_addr)) {
        setsockopt(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, &on, sizeof on);
    }
}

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
    ask_for_own_addresses(fd);
    return udp->queue != NULL;
}

static void add_control(struct msghdr *message, int level, int type, const void *value, size_t length) {
    struct cmsghdr *header = (struct cmsghdr *)((char *)message->msg_control + message->msg_controllen);
    *header = (struct cmsghdr){.cmsg_level = level, .cmsg_type = type, .cmsg_len = CMSG_LEN(length)};
    memcpy(CMSG_DATA(header), value, length);
    message->msg_controllen += CMSG_SPACE(length);
}

static void wrap(struct msghdr *message, envelope *item, const af_address *to, const uint8_t *data, size_t length,
                 uint16_t segment) {
    *item = (envelope){.to = *to, .vector = {(void *)data, length}, .segment = segment};
    *message = (struct msghdr){.msg_name = &item->to.socket, .msg_namelen = to->length,
                               .msg_iov = &item->vector, .msg_iovlen = 1, .msg_control = item->control.bytes};
    if (length > segment) add_control(message, SOL_UDP, UDP_SEGMENT, &segment, sizeof segment);
    if (IN6_IS_ADDR_UNSPECIFIED(&to->own)) return;
    if (to->socket.any.sa_family == AF_INET6) {
        struct in6_pktinfo from = {.ipi6_addr = to->own};
        add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, &from, sizeof from);
    } else {
        struct in_pktinfo from = {.ipi_spec_dst = {to->own.s6_addr32[0]}};
        add_control(message, IPPROTO_IP, IP_PKTINFO, &from, sizeof from);
    }
}

static size_t least(size_t left, size_t right) { return left < right ? left : right; }

static void send_one_by_one(af_udp *udp, const envelope *item, int error) {
    int refused = error == EIO || error == EINVAL || error == EOPNOTSUPP;
    if (item->vector.iov_len <= item->segment || (!refused && error != EMSGSIZE)) return;
    for (size_t sent = 0; sent < item->vector.iov_len; sent += item->segment) {
        struct msghdr message;
        envelope one;
        wrap(&message, &one, &item->to, (uint8_t *)item->vector.iov_base + sent,
             least(item->vector.iov_len - sent, item->segment), item->segment);
        ssize_t result = sendmsg(udp->fd, &message, MSG_DONTWAIT);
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
        if (sent < 0) send_one_by_one(udp, &queue->envelopes[done], errno);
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
        wrap(&queue->messages[queue->count].msg_hdr, &queue->envelopes[queue->count], to, bytes, size, (uint16_t)segment);
        if (++queue->count == QUEUED_SENDS || !waits) af_udp_flush(udp);
    }
}

void af_udp_free(af_udp *udp) {
    af_udp_flush(udp);
    free(udp->queue);
}

static void read_control(const struct cmsghdr *header, af_received *received) {
    const uint8_t *value = CMSG_DATA(header);
    if (header->cmsg_level == SOL_UDP && header->cmsg_type == UDP_GRO) {
        memcpy(&received->segment, value, sizeof received->segment);
    } else if (header->cmsg_level == IPPROTO_IP && header->cmsg_type == IP_PKTINFO) {
        memcpy(&received->from.own, value + offsetof(struct in_pktinfo, ipi_spec_dst), sizeof(struct in_addr));
    } else if (header->cmsg_level == IPPROTO_IPV6 && header->cmsg_type == IPV6_PKTINFO) {
        memcpy(&received->from.own, value + offsetof(struct in6_pktinfo, ipi6_addr), sizeof(struct in6_addr));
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
        received[i].from.own = in6addr_any;
        received[i].length = received[i].segment = (int32_t)messages[i].msg_len;
        for (struct cmsghdr *header = CMSG_FIRSTHDR(message); header != NULL; header = CMSG_NXTHDR(message, header)) {
            read_control(header, &received[i]);
        }
    }
    return count < 0 ? 0 : count;
}
