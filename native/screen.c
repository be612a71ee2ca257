/*
 * Keeps NEW_CONNECTION_ID frames from ngtcp2 before 1.4, which aborts on one that is repeated, and has no setting that turns
 * them off. A link never migrates, so it needs no second id.
 * This only steps over frames: at one that is unknown or cut off it stops, and ngtcp2 then refuses the packet.
 */
#include <string.h>

#include "quic.h"

#if NGTCP2_VERSION_NUM < 0x010400

enum { PADDING = 0x00, PING = 0x01, ACK = 0x02, ACK_ECN = 0x03, STREAM = 0x08, NEW_CONNECTION_ID = 0x18 };
enum { STREAM_HAS_LENGTH = 2, STREAM_HAS_OFFSET = 4, STREAM_FLAGS = 7 };

/* RFC 9000, section 19: a frame has so many integers, then perhaps bytes after their length, then so many more bytes. */
static const struct {
    uint8_t integers, has_bytes, fixed_bytes;
} SHAPES[] = {
    [0x04] = {3, 0, 0}, [0x05] = {2, 0, 0}, [0x06] = {1, 1, 0}, [0x07] = {0, 1, 0},  [0x10] = {1, 0, 0},
    [0x11] = {2, 0, 0}, [0x12] = {1, 0, 0}, [0x13] = {1, 0, 0}, [0x14] = {1, 0, 0},  [0x15] = {2, 0, 0},
    [0x16] = {1, 0, 0}, [0x17] = {1, 0, 0}, [0x18] = {2, 0, 0}, [0x19] = {1, 0, 0},  [0x1a] = {0, 0, 8},
    [0x1b] = {0, 0, 8}, [0x1c] = {2, 1, 0}, [0x1d] = {1, 1, 0}, [0x1e] = {0, 0, 0},
};

typedef struct {
    uint8_t *at, *end;
} cursor;

static void skip(cursor *rest, uint64_t bytes) {
    rest->at = bytes < (uint64_t)(rest->end - rest->at) ? rest->at + bytes : rest->end;
}

static uint64_t integer(cursor *rest) {
    if (rest->at == rest->end) return 0;
    int more = (1 << (*rest->at >> 6)) - 1;
    uint64_t value = *rest->at++ & 0x3f;
    for (; more > 0 && rest->at < rest->end; more--) value = value << 8 | *rest->at++;
    return value;
}

static void skip_integers(cursor *rest, uint64_t count) {
    for (; count > 0 && rest->at < rest->end; count--) integer(rest);
}

void af_screen_frames(uint8_t *frames, size_t length) {
    for (cursor rest = {frames, frames + length}; rest.at < rest.end;) {
        uint8_t *frame = rest.at++, type = *frame;
        if ((type & ~STREAM_FLAGS) == STREAM) {
            if (!(type & STREAM_HAS_LENGTH)) return;
            skip_integers(&rest, type & STREAM_HAS_OFFSET ? 2 : 1);
            skip(&rest, integer(&rest));
        } else if (type == ACK || type == ACK_ECN) {
            skip_integers(&rest, 2);
            skip_integers(&rest, 1 + 2 * integer(&rest) + (type == ACK_ECN ? 3 : 0));
        } else if (type < sizeof SHAPES / sizeof *SHAPES) {
            skip_integers(&rest, SHAPES[type].integers);
            skip(&rest, (SHAPES[type].has_bytes ? integer(&rest) : 0) + SHAPES[type].fixed_bytes);
        } else {
            /* ngtcp2 would step over a DATAGRAM frame only if we had offered to take them. */
            return;
        }
        if (type == NEW_CONNECTION_ID) {
            skip(&rest, rest.at < rest.end ? 1u + *rest.at + NGTCP2_STATELESS_RESET_TOKENLEN : 0);
            memset(frame, PADDING, (size_t)(rest.at - frame));
            *frame = PING; /* The packet must still be acknowledged. */
        }
    }
}

#endif
