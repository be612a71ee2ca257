/* One QUIC connection with two unidirectional streams each way. */
#include <ngtcp2/ngtcp2_crypto_gnutls.h>
#include <stdlib.h>
#include <string.h>

#include "connection.h"

enum { LONG_HEADER = 0x80 };

/* What a peer may cost until it has proved its key. An honest handshake takes 4 datagrams, 2 KiB of TLS and 100 KiB. */
enum { HANDSHAKE_DATAGRAMS = 64, HANDSHAKE_TLS_BYTES = 16 * 1024, HANDSHAKE_MEMORY_BYTES = 512 * 1024 };

/* The connection that ngtcp2 is working on, which it does not tell its ciphers. */
static _Thread_local af_connection *current;

uint64_t af_connection_enter(af_connection *connection, uint64_t now) {
    current = connection;
    return connection->latest_ns = now > connection->latest_ns ? now : connection->latest_ns;
}

static int stream_index(int64_t id) { return (int)(id >> 2); }

static ngtcp2_path path_to(af_connection *connection, af_address *remote) {
    af_address *local = &connection->endpoint->local;
    return (ngtcp2_path){.local = {&local->socket.any, local->length}, .remote = {&remote->socket.any, remote->length}};
}

static ngtcp2_conn *on_get_connection(ngtcp2_crypto_conn_ref *reference) {
    return ((af_connection *)reference->user_data)->quic;
}

static af_connection *connection_of(gnutls_session_t session) {
    return ((ngtcp2_crypto_conn_ref *)gnutls_session_get_ptr(session))->user_data;
}

static int on_secrets(gnutls_session_t session, gnutls_record_encryption_level_t level, const void *rx, const void *tx,
                      size_t length) {
    af_connection *connection = connection_of(session);
    int is_1rtt = level == GNUTLS_ENCRYPTION_LEVEL_APPLICATION;
    if (is_1rtt) connection->cipher = af_keys_choose(connection->quic, connection->endpoint->cipher);
    return af_keys_install(connection->quic, is_1rtt ? connection->cipher : NULL, level, rx, tx, length) ? 0 : -1;
}

/* ngtcp2 asks for the next keys ahead of time, once it has moved on to the last ones that it got. */
static int on_key_update(ngtcp2_conn *quic, uint8_t *rx_secret, uint8_t *tx_secret, ngtcp2_crypto_aead_ctx *rx, uint8_t *rx_iv,
                         ngtcp2_crypto_aead_ctx *tx, uint8_t *tx_iv, const uint8_t *old_rx_secret, const uint8_t *old_tx_secret,
                         size_t length, void *user) {
    af_connection *connection = user;
    connection->state.key_updates++;
    connection->packets_with_key = 0;
    return af_keys_update(quic, connection->cipher, rx_secret, tx_secret, rx, rx_iv, tx, tx_iv, old_rx_secret, old_tx_secret,
                          length);
}

static int on_certificate(gnutls_session_t session) {
    af_connection *connection = connection_of(session);
    connection->key_owner = af_tls_identify(connection->endpoint->tls, session);
    connection->key_unknown = connection->key_owner < 0;
    return connection->key_unknown ? GNUTLS_E_CERTIFICATE_ERROR : 0;
}

static void on_random(uint8_t *data, size_t length, const ngtcp2_rand_ctx *context) {
    (void)context;
    af_random(data, length);
}

/* Every id of a connection starts with its route, by which C# finds it. */
static void new_id(const af_connection *connection, ngtcp2_cid *id) {
    id->datalen = CID_BYTES;
    af_random(id->data, CID_BYTES);
    memcpy(id->data, &connection->state.route, sizeof connection->state.route);
}

static int on_new_id(ngtcp2_conn *quic, ngtcp2_cid *id, uint8_t *token, size_t length, void *user) {
    (void)quic, (void)length;
    new_id(user, id);
    af_random(token, NGTCP2_STATELESS_RESET_TOKENLEN);
    return 0;
}

/*
 * Nothing after the handshake is for GnuTLS: we take no tickets, and on a TLS KeyUpdate, which QUIC forbids, it would hand
 * ngtcp2 a second set of keys.
 */
static int on_tls_data(ngtcp2_conn *quic, ngtcp2_encryption_level level, uint64_t offset, const uint8_t *data, size_t length,
                       void *user) {
    af_connection *connection = user;
    connection->tls_bytes += length;
    if (connection->tls_bytes > HANDSHAKE_TLS_BYTES) return NGTCP2_ERR_CALLBACK_FAILURE;
    if (level == NGTCP2_ENCRYPTION_LEVEL_1RTT || ngtcp2_conn_get_handshake_completed(quic)) return 0;
    return ngtcp2_crypto_recv_crypto_data_cb(quic, level, offset, data, length, user);
}

/*
 * Anybody can show a member's certificate, so the peer has a name only from here on. A client's handshake completes before
 * the server has accepted its key, so a client waits for confirmation.
 */
static int on_completed(ngtcp2_conn *quic, void *user) {
    af_connection *connection = user;
    if (connection->key_owner < 0 || !af_tls_has_protocol(connection->session)) return NGTCP2_ERR_CALLBACK_FAILURE;
    connection->state.peer = connection->key_owner;
    connection->confirmed |= ngtcp2_conn_is_server(quic);
    return 0;
}

static int on_confirmed(ngtcp2_conn *quic, void *user) {
    (void)quic;
    ((af_connection *)user)->confirmed = 1;
    return 0;
}

static int on_encrypt(uint8_t *cipher, const ngtcp2_crypto_aead *aead, const ngtcp2_crypto_aead_ctx *context,
                      const uint8_t *plain, size_t plain_length, const uint8_t *nonce, size_t nonce_length,
                      const uint8_t *aad, size_t aad_length) {
    /* ngtcp2 also checks a Retry by encrypting, with a text that starts with a length and has no payload. */
    current->takes_1rtt |= plain_length > 0 && !(aad[0] & LONG_HEADER);
    current->packets_with_key++;
    return af_keys_encrypt(cipher, aead, context, plain, plain_length, nonce, nonce_length, aad, aad_length);
}

/*
 * A client takes 1-RTT packets only once it has sent one. Until then ngtcp2 is still in its handshake, and crashes on a
 * server's early HANDSHAKE_DONE. Only packets that decrypt are counted, so that forged ones never pass for signs of life.
 */
static int on_decrypt(uint8_t *plain, const ngtcp2_crypto_aead *aead, const ngtcp2_crypto_aead_ctx *context,
                      const uint8_t *cipher, size_t cipher_length, const uint8_t *nonce, size_t nonce_length,
                      const uint8_t *aad, size_t aad_length) {
    af_connection *connection = current;
    int is_1rtt = !(aad[0] & LONG_HEADER);
    if (is_1rtt && (!connection->takes_1rtt || connection->state.peer < 0)) return NGTCP2_ERR_DECRYPT;
    int result = af_keys_decrypt(plain, aead, context, cipher, cipher_length, nonce, nonce_length, aad, aad_length);
    if (result != 0) return result;
    connection->state.packets_received++;
#if NGTCP2_VERSION_NUM < 0x010400
    if (is_1rtt) af_screen_frames(plain, cipher_length - aead->max_overhead);
#endif
    return 0;
}

static int on_stream_data(ngtcp2_conn *quic, uint32_t flags, int64_t id, uint64_t offset, const uint8_t *data,
                          size_t length, void *user, void *stream_user) {
    (void)quic, (void)offset, (void)stream_user;
    af_connection *connection = user;
    if (connection->state.peer < 0 || stream_index(id) >= STREAMS || (flags & NGTCP2_STREAM_DATA_FLAG_FIN)) {
        return NGTCP2_ERR_CALLBACK_FAILURE;
    }
    connection->endpoint->on_data(connection->owner, stream_index(id), data, length);
    return 0;
}

static int on_acknowledged(ngtcp2_conn *quic, int64_t id, uint64_t offset, uint64_t length, void *user, void *stream_user) {
    (void)quic, (void)stream_user;
    ((af_connection *)user)->state.acknowledged[stream_index(id)] = offset + length;
    return 0;
}

/* The streams last as long as the link. */
static int on_stream_close(ngtcp2_conn *quic, uint32_t flags, int64_t id, uint64_t code, void *user, void *stream_user) {
    (void)quic, (void)flags, (void)id, (void)code, (void)user, (void)stream_user;
    return NGTCP2_ERR_CALLBACK_FAILURE;
}

static int on_stream_reset(ngtcp2_conn *quic, int64_t id, uint64_t size, uint64_t code, void *user, void *stream_user) {
    (void)quic, (void)id, (void)size, (void)code, (void)user, (void)stream_user;
    return NGTCP2_ERR_CALLBACK_FAILURE;
}

static const ngtcp2_callbacks CALLBACKS = {
    .client_initial = ngtcp2_crypto_client_initial_cb,
    .recv_client_initial = ngtcp2_crypto_recv_client_initial_cb,
    .recv_crypto_data = on_tls_data,
    .recv_retry = ngtcp2_crypto_recv_retry_cb,
    .encrypt = on_encrypt,
    .decrypt = on_decrypt,
    .hp_mask = af_keys_mask,
    .update_key = on_key_update,
    .delete_crypto_aead_ctx = af_keys_delete,
    .delete_crypto_cipher_ctx = af_keys_delete_mask,
    .get_path_challenge_data = ngtcp2_crypto_get_path_challenge_data_cb,
    .version_negotiation = ngtcp2_crypto_version_negotiation_cb,
    .rand = on_random,
    .get_new_connection_id = on_new_id,
    .handshake_completed = on_completed,
    .handshake_confirmed = on_confirmed,
    .recv_stream_data = on_stream_data,
    .acked_stream_data_offset = on_acknowledged,
    .stream_close = on_stream_close,
    .stream_reset = on_stream_reset,
};

/* For another thread, once the handshake is complete. The first endpoint's TLS credentials must outlast the connection. */
void af_connection_move(af_connection *connection, af_endpoint *endpoint, void *owner) {
    connection->endpoint = endpoint;
    connection->owner = owner;
}

const char *af_quic_version(void) { return ngtcp2_version(0)->version_str; }

void af_connection_free(af_connection *connection) {
    if (connection->quic != NULL) ngtcp2_conn_del(connection->quic);
    if (connection->session != NULL) gnutls_deinit(connection->session);
    free(connection);
}

/* The client checks these ids against those that it saw. The token lifts the limit of three bytes for each one received. */
static void answer(const af_initial *initial, int is_proven, ngtcp2_settings *settings, ngtcp2_transport_params *params) {
    params->original_dcid = initial->original_id;
#if NGTCP2_VERSION_NUM >= 0x010000
    params->original_dcid_present = 1;
#endif
    if (!is_proven) return;
    params->retry_scid = initial->header.dcid;
    params->retry_scid_present = 1;
    TOKEN(*settings) = TOKEN(initial->header);
    TOKEN_LENGTH(*settings) = TOKEN_LENGTH(initial->header);
}

static int start_quic(af_connection *connection, const af_initial *initial, int is_proven, uint64_t now) {
    const af_endpoint *endpoint = connection->endpoint;
    ngtcp2_settings settings;
    ngtcp2_settings_default(&settings);
    settings.initial_ts = af_connection_enter(connection, now);
    /* A lost handshake packet is sent again after three of these. Sooner would flood a far or busy peer with copies. */
    settings.initial_rtt = 200 * NGTCP2_MILLISECONDS;
    settings.ack_thresh = 1;
    settings.handshake_timeout = endpoint->handshake_timeout_ns;
    uint16_t cap = (uint16_t)endpoint->largest_datagram_bytes;
#if NGTCP2_VERSION_NUM >= 0x010400
    /*
     * Sizes are tried in turn, but for those that an earlier answer decides. After the usual one and the cap come the MTUs of
     * jumbo frames, Google's cloud and InfiniBand, and then those of tunnels.
     */
    const uint16_t probes[] = {DATAGRAM_BYTES, cap > NGTCP2_MAX_UDP_PAYLOAD_SIZE ? cap : DATAGRAM_BYTES, 8848, 4044, 1406, 1342,
                               1232};
    settings.pmtud_probes = probes;
    settings.pmtud_probeslen = sizeof probes / sizeof *probes;
    /* One packet that an idle link loses takes CUBIC's window down to two, and on a long path it is slow to grow again. */
    settings.cc_algo = NGTCP2_CC_ALGO_BBR;
#else
    cap = cap < DATAGRAM_BYTES ? cap : DATAGRAM_BYTES;
#endif
    settings.max_tx_udp_payload_size = cap;

    ngtcp2_transport_params params;
    ngtcp2_transport_params_default(&params);
    params.initial_max_streams_uni = STREAMS;
    params.initial_max_stream_data_uni = endpoint->windows[0];
    params.initial_max_data = endpoint->windows[0] + endpoint->windows[1];
    params.max_idle_timeout = endpoint->idle_timeout_ns;
    params.disable_active_migration = 1;
    params.max_udp_payload_size = endpoint->largest_datagram_bytes;

    ngtcp2_path path = path_to(connection, &connection->remote);
    ngtcp2_cid own, other = {.datalen = CID_BYTES};
    new_id(connection, &own);
    /* These leave a dangling pointer when they fail. */
    ngtcp2_conn *quic;
    int result;
    if (initial == NULL) {
        af_random(other.data, other.datalen);
        result = ngtcp2_conn_client_new(&quic, &other, &own, &path, NGTCP2_PROTO_VER_V1, &CALLBACKS, &settings, &params,
                                        &connection->allocator, connection);
    } else {
        answer(initial, is_proven, &settings, &params);
        result = ngtcp2_conn_server_new(&quic, &initial->header.scid, &own, &path, NGTCP2_PROTO_VER_V1, &CALLBACKS, &settings,
                                        &params, &connection->allocator, connection);
    }
    connection->quic = result == 0 ? quic : NULL;
    return result;
}

/* Dials `remote` when `packet` is null. Otherwise answers that packet, or returns null if it opens no connection. */
af_connection *af_connection_new(af_endpoint *endpoint, const af_address *remote, const uint8_t *packet, size_t length,
                                 void *owner, uint64_t now) {
    af_initial initial;
    int server = packet != NULL, verdict = server ? af_initial_read(endpoint, remote, packet, length, now, &initial) : UNPROVEN;
    af_connection *connection = verdict == JUNK ? NULL : malloc(sizeof *connection);
    if (connection == NULL) return NULL;
    *connection = (af_connection){.state = {.peer = -1, .round_trip_ns = UINT64_MAX}, .endpoint = endpoint, .owner = owner,
                                  .remote = *remote, .reference = {on_get_connection, connection}, .streams = {-1, -1},
                                  .allocator = af_counting_allocator(&connection->allocated_bytes), .key_owner = -1,
                                  .takes_1rtt = server};
    /* Whoever knows a route can make us try to decrypt, so one must say nothing of the next. */
    af_random((uint8_t *)&connection->state.route, sizeof connection->state.route);
    connection->session = af_tls_session(endpoint->tls, server, on_certificate);
    if (connection->session == NULL ||
        (server ? ngtcp2_crypto_gnutls_configure_server_session(connection->session)
                : ngtcp2_crypto_gnutls_configure_client_session(connection->session)) != 0 ||
        start_quic(connection, server ? &initial : NULL, verdict == PROVEN, now) != 0) {
        af_connection_free(connection);
        return NULL;
    }
    gnutls_session_set_ptr(connection->session, &connection->reference);
    gnutls_handshake_set_secret_function(connection->session, on_secrets);
    ngtcp2_conn_set_tls_native_handle(connection->quic, connection->session);
    ngtcp2_conn_set_keep_alive_timeout(connection->quic, endpoint->keep_alive_ns);
    return connection;
}

static void send_close(af_connection *connection, const ngtcp2_ccerr *error, uint64_t now) {
    uint8_t packet[DATAGRAM_BYTES];
    ngtcp2_ssize length = ngtcp2_conn_write_connection_close(connection->quic, NULL, NULL, packet, sizeof packet, error, now);
    if (length > 0) af_udp_send(&connection->endpoint->udp, &connection->remote, packet, (size_t)length, (size_t)length);
}

/* Tells the peer `code`. The connection must be freed next. */
void af_connection_close(af_connection *connection, uint64_t code, uint64_t now) {
    ngtcp2_ccerr error;
    /* Some releases of ngtcp2 abort on an application's close in mid-handshake. Our streams open only after that. */
    if (connection->state.end != OPEN || connection->streams[0] < 0) return;
    ngtcp2_ccerr_default(&error);
    ngtcp2_ccerr_set_application_error(&error, code, NULL, 0);
    send_close(connection, &error, af_connection_enter(connection, now));
}

static int why_peer_closed(af_connection *connection) {
    ngtcp2_ccerr error;
#if NGTCP2_VERSION_NUM < 0x010000
    ngtcp2_conn_get_connection_close_error(connection->quic, &error);
#else
    error = *ngtcp2_conn_get_ccerr(connection->quic);
#endif
    connection->state.close_code = error.error_code;
    if (error.type == NGTCP2_CCERR_TYPE_APPLICATION) return CLOSED_BY_PEER;
    return error.error_code == (NGTCP2_CRYPTO_ERROR | GNUTLS_A_BAD_CERTIFICATE) ? KEY_REFUSED : FAILED;
}

void af_connection_fail(af_connection *connection, int cause, uint64_t now) {
    ngtcp2_ccerr error;
    ngtcp2_ccerr_default(&error);
    switch (cause) {
    case NGTCP2_ERR_DRAINING:
        connection->state.end = why_peer_closed(connection);
        return;
    case NGTCP2_ERR_IDLE_CLOSE:
    case NGTCP2_ERR_HANDSHAKE_TIMEOUT:
        connection->state.end = TIMED_OUT;
        return;
    case NGTCP2_ERR_DROP_CONN:
    case NGTCP2_ERR_RETRY:
    case NGTCP2_ERR_RECV_VERSION_NEGOTIATION:
        connection->state.end = FAILED;
        return;
    case NGTCP2_ERR_CRYPTO:
        ngtcp2_ccerr_set_tls_alert(
            &error, connection->key_unknown ? GNUTLS_A_BAD_CERTIFICATE : ngtcp2_conn_get_tls_alert(connection->quic), NULL, 0);
        break;
    default:
        ngtcp2_ccerr_set_liberr(&error, cause, NULL, 0);
        break;
    }
    connection->state.end = connection->key_unknown ? UNKNOWN_KEY : FAILED;
    connection->state.close_code = error.error_code;
    send_close(connection, &error, now);
}

/* ngtcp2 queues an answer to many kinds of frame, and a peer need acknowledge none of them. */
static void check_limits(af_connection *connection, uint64_t now) {
    int is_member = connection->state.peer >= 0;
    if (connection->allocated_bytes > (is_member ? connection->endpoint->link_memory_bytes : HANDSHAKE_MEMORY_BYTES) ||
        (!is_member && ++connection->unproven_datagrams >= HANDSHAKE_DATAGRAMS)) {
        af_connection_fail(connection, NGTCP2_ERR_PROTO, now);
        connection->state.end = OVER_LIMIT;
    }
}

void af_connection_read(af_connection *connection, const uint8_t *packet, size_t length, uint64_t now) {
    if (connection->state.end != OPEN || length == 0) return;
    now = af_connection_enter(connection, now);
    /* Links do not migrate: whatever address a packet came from, the answer goes where the handshake went. */
    ngtcp2_path path = path_to(connection, &connection->remote);
    int result = ngtcp2_conn_read_pkt(connection->quic, &path, NULL, packet, length, now);
    if (result != 0) af_connection_fail(connection, result, now);
    else check_limits(connection, now);
}

/* Lets the peer send `bytes` more on a stream and, for `connection_bytes`, on the connection. */
void af_connection_credit(af_connection *connection, int stream, uint64_t bytes, uint64_t connection_bytes) {
    int64_t id = (int64_t)stream << 2 | 2 | !ngtcp2_conn_is_server(connection->quic);
    if (ngtcp2_conn_extend_max_stream_offset(connection->quic, id, bytes) != 0) connection->state.end = FAILED;
    ngtcp2_conn_extend_max_offset(connection->quic, connection_bytes);
}
