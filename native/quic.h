/* What the files that use ngtcp2 share. Names that differ between its versions are given here as 1.x has them. */
#ifndef ANGELFISH_QUIC_H
#define ANGELFISH_QUIC_H

#include <ngtcp2/ngtcp2.h>
#include <ngtcp2/ngtcp2_crypto.h>

#include "cipher.h"
#include "shim.h"

#if NGTCP2_VERSION_NUM < 0x010000
#define ngtcp2_ccerr ngtcp2_connection_close_error
#define ngtcp2_ccerr_default ngtcp2_connection_close_error_default
#define ngtcp2_ccerr_set_liberr ngtcp2_connection_close_error_set_transport_error_liberr
#define ngtcp2_ccerr_set_tls_alert ngtcp2_connection_close_error_set_transport_error_tls_alert
#define ngtcp2_ccerr_set_application_error ngtcp2_connection_close_error_set_application_error
#define ngtcp2_conn_info ngtcp2_conn_stat
#define ngtcp2_conn_get_conn_info ngtcp2_conn_get_conn_stat
#define ngtcp2_encryption_level ngtcp2_crypto_level
#define NGTCP2_CCERR_TYPE_APPLICATION NGTCP2_CONNECTION_CLOSE_ERROR_CODE_TYPE_APPLICATION
#define NGTCP2_ENCRYPTION_LEVEL_1RTT NGTCP2_CRYPTO_LEVEL_APPLICATION
#define TOKEN(holder) (holder).token.base
#define TOKEN_LENGTH(holder) (holder).token.len
#else
#define TOKEN(holder) (holder).token
#define TOKEN_LENGTH(holder) (holder).tokenlen
#endif

enum { STREAMS = 2, CID_BYTES = 16 };

/* What a path with an MTU of 1,500 bytes carries over IPv6, and one with 9,000. */
enum { DATAGRAM_BYTES = 1452, LARGEST_DATAGRAM_BYTES = 8952 };

/* Mirrored. */
enum { OPEN, TIMED_OUT, UNKNOWN_KEY, KEY_REFUSED, CLOSED_BY_PEER, FAILED, OVER_LIMIT };

/* Mirrored: what a datagram is that belongs to no connection. */
enum { JUNK, UNPROVEN, PROVEN };

/* Mirrored. */
typedef struct {
    af_udp udp;
    af_address local;
    const af_tls *tls;
    void (*on_data)(void *owner, int32_t stream, const uint8_t *data, size_t length);
    uint64_t handshake_timeout_ns;
    uint64_t idle_timeout_ns;
    uint64_t keep_alive_ns;
    uint64_t windows[STREAMS];
    uint64_t link_memory_bytes;
    const af_cipher *cipher;
    uint64_t packets_per_key;
    uint64_t largest_datagram_bytes;
    uint8_t token_secret[32];
} af_endpoint;

/* Mirrored: the start of a connection, which C# reads after each call. */
typedef struct {
    uint64_t sent[STREAMS];
    uint64_t acknowledged[STREAMS];
    uint64_t packets_received;
    uint64_t expiry_ns;
    uint64_t round_trip_ns;
    uint64_t smoothed_round_trip_ns;
    uint64_t close_code;
    uint64_t route;
    uint64_t key_updates;
    int32_t datagram_bytes;
    int32_t peer;
    int32_t end;
    int32_t has_more;
} af_state;

typedef struct af_connection af_connection;

af_connection *af_connection_new(af_endpoint *endpoint, const af_address *remote, const uint8_t *packet, size_t length,
                                 void *owner, uint64_t now);
void af_connection_read(af_connection *connection, const uint8_t *packet, size_t length, uint64_t now);
void af_connection_write(af_connection *connection, ngtcp2_vec *control, size_t control_count, ngtcp2_vec *bulk,
                         size_t bulk_count, uint64_t now);
void af_connection_credit(af_connection *connection, int stream, uint64_t bytes, uint64_t connection_bytes);
void af_connection_close(af_connection *connection, uint64_t code, uint64_t now);
void af_connection_free(af_connection *connection);

/* A client's first packet. `original_id` is the id that it made up, which the token keeps across a Retry. */
typedef struct {
    ngtcp2_pkt_hd header;
    ngtcp2_cid original_id;
} af_initial;

int af_initial_read(const af_endpoint *endpoint, const af_address *from, const uint8_t *packet, size_t length, uint64_t now,
                    af_initial *initial);
int af_initial_judge(const af_endpoint *endpoint, const af_address *from, const uint8_t *packet, size_t length, uint64_t now);
void af_initial_retry(af_endpoint *endpoint, const af_address *from, const uint8_t *packet, size_t length, uint64_t now);

/* An allocator for ngtcp2 that keeps in `*bytes` how much it has handed out. */
ngtcp2_mem af_counting_allocator(size_t *bytes);

typedef struct {
    uint8_t key[AF_KEY_BYTES], iv[AF_NONCE_BYTES], mask[AF_KEY_BYTES];
} af_packet_secrets;

/* These two return whether they succeeded. A null cipher leaves the keys to GnuTLS. */
int af_keys_derive(af_packet_secrets *out, const uint8_t *secret, size_t length);
int af_keys_install(ngtcp2_conn *quic, const af_cipher *cipher, gnutls_record_encryption_level_t level, const void *rx_secret,
                    const void *tx_secret, size_t length);

/* The cipher that is offered if it suits what the handshake has agreed on, or else null. */
const af_cipher *af_keys_choose(ngtcp2_conn *quic, const af_cipher *offered);

/* The rest stand in for ngtcp2's callbacks. */
int af_keys_update(ngtcp2_conn *quic, const af_cipher *cipher, uint8_t *rx_secret, uint8_t *tx_secret, ngtcp2_crypto_aead_ctx *rx,
                   uint8_t *rx_iv, ngtcp2_crypto_aead_ctx *tx, uint8_t *tx_iv, const uint8_t *old_rx_secret,
                   const uint8_t *old_tx_secret, size_t length);
__typeof__(ngtcp2_crypto_encrypt_cb) af_keys_encrypt;
__typeof__(ngtcp2_crypto_decrypt_cb) af_keys_decrypt;
__typeof__(ngtcp2_crypto_hp_mask_cb) af_keys_mask;
__typeof__(ngtcp2_crypto_delete_crypto_aead_ctx_cb) af_keys_delete;
__typeof__(ngtcp2_crypto_delete_crypto_cipher_ctx_cb) af_keys_delete_mask;

#if NGTCP2_VERSION_NUM < 0x010400
/* Blanks the frames of a decrypted 1-RTT packet that a link has no use for. */
void af_screen_frames(uint8_t *frames, size_t length);
#endif

#endif
