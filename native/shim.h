/* What the shim's files share. Structs marked "mirrored" have a twin in C#, field for field. */
#ifndef ANGELFISH_SHIM_H
#define ANGELFISH_SHIM_H

#include <gnutls/gnutls.h>
#include <netinet/in.h>
#include <stddef.h>
#include <stdint.h>

/* Mirrored. `own` is the address of ours that the other end wrote to, or zeros where the kernel chooses. */
typedef struct {
    union {
        struct sockaddr any;
        struct sockaddr_in6 largest;
    } socket;
    uint32_t length;
    struct in6_addr own; /* On an IPv4 socket, its first four bytes. */
} af_address;

typedef struct af_queue af_queue;

/* Mirrored. */
typedef struct {
    af_queue *queue;
    int32_t fd;
    int32_t gso;
    int32_t gro;
} af_udp;

#define AF_GSO_MAX_BYTES 65507
#define AF_GSO_MAX_SEGMENTS 64

/* Sends `length` bytes as datagrams of `segment` bytes; only the last may be shorter. A few bytes wait for af_udp_flush. */
void af_udp_send(af_udp *udp, const af_address *to, const uint8_t *data, size_t length, size_t segment);

/* A DER SubjectPublicKeyInfo of an ECDSA P-256 key. */
#define AF_LINK_KEY_BYTES 91

typedef struct af_tls af_tls;

int af_link_key_generate(uint8_t *secret, size_t capacity);
int af_link_key_public(const uint8_t *secret, size_t length, uint8_t out[AF_LINK_KEY_BYTES]);
af_tls *af_tls_new(const uint8_t *secret, size_t length, const uint8_t *keys, int key_count);

gnutls_session_t af_tls_session(const af_tls *tls, int server, gnutls_certificate_verify_function *verify);

/* The index of the pinned key that the peer presented, or -1. */
int af_tls_identify(const af_tls *tls, gnutls_session_t session);

/* Whether the handshake agreed on our ALPN name. */
int af_tls_has_protocol(gnutls_session_t session);

void af_random(uint8_t *data, size_t length);

#endif
