/* Turns a connection's streams into batches of datagrams, and paces them. */
#include <string.h>

#include "connection.h"

enum { BURST_BYTES = 256 * 1024, CACHE_LINE_BYTES = 64 };

/* On a shorter path, or for a smaller burst, pacing would cost a wake-up and spare no queue. */
enum { SHORTEST_PACED_NS = 1000 * 1000, SMALLEST_PACED_BYTES = 16 * 1024 };

/* Datagrams of one size that wait to go out in one call. */
typedef struct {
    size_t length;
    size_t segment;
    uint8_t bytes[AF_GSO_MAX_BYTES + LARGEST_DATAGRAM_BYTES];
} batch;

static void send_batch(af_connection *connection, batch *out) {
    if (out->length > 0) af_udp_send(&connection->endpoint->udp, &connection->remote, out->bytes, out->length, out->segment);
    out->length = 0;
}

/* Takes in the packet that was written at the batch's end. */
static void add_to_batch(af_connection *connection, batch *out, size_t length) {
    if (out->length > 0 && length > out->segment) {
        size_t at = out->length;
        send_batch(connection, out);
        memmove(out->bytes, out->bytes + at, length);
    }
    if (out->length == 0) out->segment = length;
    out->length += length;
    if (length < out->segment || out->length + out->segment > AF_GSO_MAX_BYTES ||
        out->length >= out->segment * AF_GSO_MAX_SEGMENTS) {
        send_batch(connection, out);
    }
}

static void consume(ngtcp2_vec **vectors, size_t *count, size_t bytes) {
    for (; *count > 0 && bytes >= (*vectors)->len; ++*vectors, --*count) bytes -= (*vectors)->len;
    if (*count > 0) {
        (*vectors)->base += bytes;
        (*vectors)->len -= bytes;
    }
}

/* A payload is seldom in the cache, so the bytes of the next packet are fetched while this one is encrypted. */
static void prefetch(const ngtcp2_vec *vector) {
    for (size_t at = DATAGRAM_BYTES; at < 2 * DATAGRAM_BYTES && at < vector->len; at += CACHE_LINE_BYTES) {
        __builtin_prefetch(vector->base + at);
    }
}

static int write_packets(af_connection *connection, ngtcp2_vec *vectors[STREAMS], size_t counts[STREAMS], uint64_t now) {
    batch out;
    size_t burst = 0;
    out.length = 0;
    while (burst < BURST_BYTES) {
        int stream = counts[0] > 0 ? 0 : 1;
        int64_t id = counts[stream] > 0 ? connection->streams[stream] : -1;
        ngtcp2_ssize taken = -1;
        if (id >= 0) prefetch(vectors[stream]);
        ngtcp2_ssize length = ngtcp2_conn_writev_stream(connection->quic, NULL, NULL, out.bytes + out.length,
                                                        LARGEST_DATAGRAM_BYTES, &taken, NGTCP2_WRITE_STREAM_FLAG_MORE, id,
                                                        vectors[stream], counts[stream], now);
        if (taken > 0) {
            connection->state.sent[stream] += (uint64_t)taken;
            consume(&vectors[stream], &counts[stream], (size_t)taken);
        }
        if (length == NGTCP2_ERR_STREAM_DATA_BLOCKED) counts[stream] = 0;
        if (length == NGTCP2_ERR_STREAM_DATA_BLOCKED || length == NGTCP2_ERR_WRITE_MORE) continue;
        if (length < 0) return (int)length;
        if (length == 0) break;
        add_to_batch(connection, &out, (size_t)length);
        burst += (size_t)length;
    }
    send_batch(connection, &out);
    connection->state.has_more = burst >= BURST_BYTES;
    return 0;
}

/*
 * Spreads large bursts of payloads, so that a window of them takes half a round trip. ngtcp2's own pacing would hold back votes
 * and acknowledgements too, and for seconds on a link that has had little to send.
 */
static void pace(af_connection *connection, const ngtcp2_conn_info *info, uint64_t bulk_bytes, uint64_t now) {
    if (bulk_bytes >= SMALLEST_PACED_BYTES && info->min_rtt >= SHORTEST_PACED_NS)
        connection->bulk_at_ns = now + bulk_bytes * info->min_rtt / info->cwnd / 2;
    if (connection->bulk_at_ns > now && connection->bulk_at_ns < connection->state.expiry_ns)
        connection->state.expiry_ns = connection->bulk_at_ns;
}

/* Runs due timers and sends one burst, control stream first. The bytes must stay untouched until acknowledged. */
void af_connection_write(af_connection *connection, ngtcp2_vec *control, size_t control_count, ngtcp2_vec *bulk,
                         size_t bulk_count, uint64_t now) {
    if (connection->state.end != OPEN) return;
    now = af_connection_enter(connection, now);
    int result = ngtcp2_conn_get_expiry(connection->quic) <= now ? ngtcp2_conn_handle_expiry(connection->quic, now) : 0;
    for (int i = 0; result == 0 && connection->confirmed && i < STREAMS; i++) {
        if (connection->streams[i] < 0) result = ngtcp2_conn_open_uni_stream(connection->quic, &connection->streams[i], NULL);
    }
    /* It refuses while the last update is under way, and is then asked again. */
    if (connection->packets_with_key >= connection->endpoint->packets_per_key && connection->streams[0] >= 0)
        ngtcp2_conn_initiate_key_update(connection->quic, now);
    ngtcp2_vec *vectors[STREAMS] = {control, bulk};
    if (now < connection->bulk_at_ns) bulk_count = 0;
    size_t counts[STREAMS] = {connection->confirmed ? control_count : 0, connection->confirmed ? bulk_count : 0};
    uint64_t bulk_sent = connection->state.sent[1];
    if (result == 0) result = write_packets(connection, vectors, counts, now);
    if (result != 0) {
        af_connection_fail(connection, result, now);
        return;
    }
    connection->state.expiry_ns = ngtcp2_conn_get_expiry(connection->quic);

    ngtcp2_conn_info info;
    ngtcp2_conn_get_conn_info(connection->quic, &info);
    connection->state.round_trip_ns = info.min_rtt;
    connection->state.smoothed_round_trip_ns = info.min_rtt == UINT64_MAX ? 0 : info.smoothed_rtt;
    connection->state.datagram_bytes = (int32_t)ngtcp2_conn_get_path_max_tx_udp_payload_size(connection->quic);
    if (info.min_rtt != UINT64_MAX) pace(connection, &info, connection->state.sent[1] - bulk_sent, now);
}
