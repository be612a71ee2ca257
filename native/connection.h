/* The inside of a connection, which only quic.c and write.c see. */
#ifndef ANGELFISH_CONNECTION_H
#define ANGELFISH_CONNECTION_H

#include "quic.h"

struct af_connection {
    af_state state;
    af_endpoint *endpoint;
    void *owner;
    af_address remote;
    ngtcp2_conn *quic;
    gnutls_session_t session;
    ngtcp2_crypto_conn_ref reference;
    int64_t streams[STREAMS];
    ngtcp2_mem allocator;
    size_t allocated_bytes;
    uint64_t latest_ns;
    uint64_t bulk_at_ns;
    const af_cipher *cipher;
    uint64_t packets_with_key;
    size_t tls_bytes;
    int unproven_datagrams;
    int key_owner;
    int key_unknown;
    int takes_1rtt;
    int confirmed;
};

/* Starts work on a connection, and returns its time. Callers' clocks may go back within a turn, on which 1.x would abort. */
uint64_t af_connection_enter(af_connection *connection, uint64_t now);

/* Ends it for one of ngtcp2's errors, and tells the peer where that is due. */
void af_connection_fail(af_connection *connection, int cause, uint64_t now);

#endif
