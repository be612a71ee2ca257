/* A client's first packet, and Retry: the token that it must send back proves its address, and we keep nothing meanwhile. */
#include "quic.h"

static int read_header(ngtcp2_pkt_hd *header, const uint8_t *packet, size_t length) {
    /* ngtcp2 lets a shorter id pass if any token comes with it. Ours are never shorter. */
    return ngtcp2_accept(header, packet, length) == 0 && header->type == NGTCP2_PKT_INITIAL &&
           header->version == NGTCP2_PROTO_VER_V1 && header->dcid.datalen >= NGTCP2_MIN_INITIAL_DCIDLEN;
}

/* A token that does not verify counts as none. A client that got it before we restarted fails, and dials again. */
int af_initial_read(const af_endpoint *endpoint, const af_address *from, const uint8_t *packet, size_t length, uint64_t now,
                    af_initial *initial) {
    const ngtcp2_pkt_hd *header = &initial->header;
    if (!read_header(&initial->header, packet, length)) return JUNK;
    if (TOKEN_LENGTH(*header) > 0 &&
        ngtcp2_crypto_verify_retry_token(&initial->original_id, TOKEN(*header), TOKEN_LENGTH(*header), endpoint->token_secret,
                                         sizeof endpoint->token_secret, header->version, &from->socket.any, from->length,
                                         &header->dcid, endpoint->handshake_timeout_ns, now) == 0) {
        return PROVEN;
    }
    initial->original_id = header->dcid;
    return UNPROVEN;
}

int af_initial_judge(const af_endpoint *endpoint, const af_address *from, const uint8_t *packet, size_t length, uint64_t now) {
    af_initial initial;
    return af_initial_read(endpoint, from, packet, length, now, &initial);
}

/* The answer is about a tenth of the 1,200 bytes that the question must have. */
void af_initial_retry(af_endpoint *endpoint, const af_address *from, const uint8_t *packet, size_t length, uint64_t now) {
    ngtcp2_pkt_hd header;
    ngtcp2_cid id = {.datalen = CID_BYTES};
    uint8_t token[NGTCP2_CRYPTO_MAX_RETRY_TOKENLEN], retry[DATAGRAM_BYTES];
    if (!read_header(&header, packet, length)) return;
    af_random(id.data, id.datalen);
    ngtcp2_ssize size = ngtcp2_crypto_generate_retry_token(token, endpoint->token_secret, sizeof endpoint->token_secret,
                                                           header.version, &from->socket.any, from->length, &id,
                                                           &header.dcid, now);
    if (size < 0) return;
    size = ngtcp2_crypto_write_retry(retry, sizeof retry, header.version, &header.scid, &id, &header.dcid, token, (size_t)size);
    if (size > 0) af_udp_send(&endpoint->udp, from, retry, (size_t)size, (size_t)size);
}
