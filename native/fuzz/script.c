/*
 * A client and a server on the shim, with no socket or clock, driven by a script that may be any bytes. Packets can be
 * rewritten just after they are decrypted, which is all that a peer with the keys could do. ShimScript.cs writes scripts.
 */
#include <sanitizer/asan_interface.h>
#include <stdlib.h>
#include <string.h>

#include "script.h"

enum { CLIENT, SERVER, FLIGHT_DATAGRAMS = 64, STREAM_BYTES = 1 << 18, MOST_STEPS = 128 };

/* The bits of a script's first byte. Its high half is the client's identity, or with FALSE_SERVER the server's. */
enum { DEMANDS_RETRY = 1, FALSE_SERVER = 2, SERVER_SPEAKS_EARLY = 4 };

/* Each step is a byte, twice its kind plus the side that acts, and then its arguments. */
enum { FLY, FORGE, CORRUPT, LOSE, INJECT, WAIT, QUEUE, CLOSE, STEP_KINDS };

typedef struct {
    const uint8_t *at;
    size_t length;
} bytes;

/* Bytes that go over those of one packet or datagram of a flight. */
typedef struct {
    int countdown;
    size_t offset;
    bytes with;
} patch;

typedef struct {
    af_endpoint endpoint;
    af_connection *connection;
    af_outcome outcome;
    size_t queued[STREAMS];
    _Alignas(8) uint8_t streams[STREAMS][STREAM_BYTES];
} side;

static side sides[2];
static bytes flight[FLIGHT_DATAGRAMS];
static int flight_length, options;
static patch forgery;
static uint64_t now;
static ngtcp2_conn *early_server;

static bytes take(bytes *script, size_t length) {
    bytes taken = {script->at, length < script->length ? length : script->length};
    *script = (bytes){script->at + taken.length, script->length - taken.length};
    return taken;
}

static size_t take_number(bytes *script, size_t width) {
    size_t number = 0;
    for (bytes digits = take(script, width); digits.length > 0; digits.length--) number = number << 8 | *digits.at++;
    return number;
}

static patch take_patch(bytes *script) {
    patch taken = {.countdown = (int)take_number(script, 1) % 4};
    taken.offset = take_number(script, 2) % DATAGRAM_BYTES;
    taken.with = take(script, take_number(script, 1));
    return taken;
}

static void apply(const patch *change, uint8_t *data, size_t length) {
    for (size_t i = 0; i < change->with.length && change->offset + i < length; i++) data[change->offset + i] = change->with.at[i];
}

__typeof__(af_keys_decrypt) __real_af_keys_decrypt, __wrap_af_keys_decrypt;

/* A forgery at offset zero replaces all the packet's frames. */
int __wrap_af_keys_decrypt(uint8_t *plain, const ngtcp2_crypto_aead *aead, const ngtcp2_crypto_aead_ctx *context,
                           const uint8_t *cipher, size_t cipher_length, const uint8_t *nonce, size_t nonce_length,
                           const uint8_t *aad, size_t aad_length) {
    int result = __real_af_keys_decrypt(plain, aead, context, cipher, cipher_length, nonce, nonce_length, aad, aad_length);
    if (result == 0 && forgery.countdown-- == 0) {
        if (forgery.offset == 0) memset(plain, 0, cipher_length - aead->max_overhead);
        apply(&forgery, plain, cipher_length - aead->max_overhead);
    }
    return result;
}

__typeof__(ngtcp2_conn_set_tls_native_handle) __real_ngtcp2_conn_set_tls_native_handle, __wrap_ngtcp2_conn_set_tls_native_handle;

void __wrap_ngtcp2_conn_set_tls_native_handle(ngtcp2_conn *quic, void *session) {
    __real_ngtcp2_conn_set_tls_native_handle(quic, session);
    if (ngtcp2_conn_is_server(quic) && (options & SERVER_SPEAKS_EARLY)) early_server = quic;
}

/* In place of udp.c. Each datagram gets a block of its own size, so that a read past its end is seen. */
void af_udp_send(af_udp *udp, const af_address *to, const uint8_t *data, size_t length, size_t segment) {
    (void)udp, (void)to;
    for (bytes rest = {data, length}; rest.length > 0 && flight_length < FLIGHT_DATAGRAMS;) {
        bytes datagram = take(&rest, segment);
        flight[flight_length++] = (bytes){memcpy(malloc(datagram.length), datagram.at, datagram.length), datagram.length};
    }
}

static void on_data(void *owner, int32_t stream, const uint8_t *data, size_t length) {
    if (stream < 0 || stream >= STREAMS || __asan_region_is_poisoned((void *)data, length)) abort();
    ((side *)owner)->outcome.received += length;
}

static af_state *state_of(const side *self) { return (af_state *)self->connection; }

static void lose_flight(void) {
    while (flight_length > 0) free((void *)flight[--flight_length].at);
}

static void receive(side *self, bytes datagram) {
    const af_address *from = &sides[self == &sides[CLIENT]].endpoint.local;
    if (self->connection == NULL && self->outcome.end < 0) {
        int verdict = af_initial_judge(&self->endpoint, from, datagram.at, datagram.length, now);
        if (verdict == UNPROVEN && (options & DEMANDS_RETRY))
            af_initial_retry(&self->endpoint, from, datagram.at, datagram.length, now);
        else
            self->connection = af_connection_new(&self->endpoint, from, datagram.at, datagram.length, self, now);
    }
    if (self->connection == NULL) return;
    af_connection_read(self->connection, datagram.at, datagram.length, now);
    /* What was sent behind the shim's back is acknowledged too. */
    if (self == &sides[SERVER] && (options & SERVER_SPEAKS_EARLY)) return;
    /* The transport gives these bytes back to its pool, so ngtcp2 must never read them again. */
    for (int i = 0; i < STREAMS; i++) {
        if (state_of(self)->acknowledged[i] > state_of(self)->sent[i]) abort();
        ASAN_POISON_MEMORY_REGION(self->streams[i], state_of(self)->acknowledged[i]);
    }
}

/* What the receiver sends at once, a Retry or a close, goes straight back. */
static void deliver_flight(side *to) {
    for (; flight_length > 0; to = &sides[to == &sides[CLIENT]]) {
        bytes datagrams[FLIGHT_DATAGRAMS];
        int count = flight_length;
        memcpy(datagrams, flight, sizeof flight);
        flight_length = 0;
        for (int i = 0; i < count; i++) {
            receive(to, datagrams[i]);
            free((void *)datagrams[i].at);
        }
    }
}

/* QUIC lets a server send 1-RTT packets with its first flight. The shim never does, so this goes behind its back. */
static void speak_early(void) {
    static const uint8_t text[256];
    uint8_t packet[DATAGRAM_BYTES];
    int64_t id;
    /* A byte of junk makes this the connection that the shim's callbacks take to be at work. */
    af_connection_read(sides[SERVER].connection, text, 1, now);
    if (state_of(&sides[SERVER])->end == OPEN && ngtcp2_conn_open_uni_stream(early_server, &id, NULL) == 0) {
        ngtcp2_ssize length =
            ngtcp2_conn_write_stream(early_server, NULL, NULL, packet, sizeof packet, NULL, 0, id, text, sizeof text, now);
        if (length > 0) af_udp_send(NULL, NULL, packet, (size_t)length, (size_t)length);
    }
    early_server = NULL;
}

static void write_flight(side *self) {
    ngtcp2_vec unsent[STREAMS];
    now += 5 * NGTCP2_MILLISECONDS;
    if (self->connection == NULL) return;
    for (int i = 0; i < STREAMS; i++) {
        size_t sent = state_of(self)->sent[i];
        unsent[i] = (ngtcp2_vec){self->streams[i] + sent, self->queued[i] - sent};
        if (self->outcome.received > 0 && state_of(self)->end == OPEN) af_connection_credit(self->connection, i, 4096, 4096);
    }
    if (self == &sides[SERVER] && early_server != NULL && state_of(self)->end == OPEN) speak_early();
    af_connection_write(self->connection, &unsent[0], unsent[0].len > 0, &unsent[1], unsent[1].len > 0, now);
}

static void queue(side *self, int stream, size_t length) {
    if (self->queued[stream] + length <= STREAM_BYTES) self->queued[stream] += length;
}

static void close_side(side *self) {
    if (self->connection == NULL) return;
    self->outcome.end = state_of(self)->end;
    self->outcome.peer = state_of(self)->peer;
    /* The transport closes with the time at which its turn began. */
    af_connection_close(self->connection, 1, now - 1);
    af_connection_free(self->connection);
    self->connection = NULL;
}

static void step(bytes *script) {
    size_t code = take_number(script, 1), kind = code / 2 % STEP_KINDS;
    side *self = &sides[code % 2], *other = &sides[1 - code % 2];
    patch change = kind == FORGE || kind == CORRUPT ? take_patch(script) : (patch){0};
    /* Stream bytes make the packet long enough to hold the forgery. */
    if (kind == FORGE) queue(self, 0, 256);
    if (kind <= LOSE) write_flight(self);
    if (kind == CORRUPT && change.countdown < flight_length)
        apply(&change, (uint8_t *)flight[change.countdown].at, flight[change.countdown].length);
    if (kind == LOSE) lose_flight();
    if (kind == INJECT) {
        bytes datagram = take(script, take_number(script, 2));
        af_udp_send(NULL, NULL, datagram.at, datagram.length, datagram.length);
    }
    if (kind == WAIT) now += take_number(script, 1) * 20 * NGTCP2_MILLISECONDS;
    if (kind == QUEUE) {
        size_t amount = take_number(script, 1);
        queue(self, amount % 2, amount / 2 * 200);
    }
    if (kind == CLOSE) close_side(self);
    forgery = kind == FORGE ? change : (patch){.countdown = -1};
    deliver_flight(other);
}

static void open_side(side *self, const af_tls *tls, uint16_t port) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    /* The memory limit lies below the windows, so that a short script can reach it. The two ciphers meet. */
    self->endpoint = (af_endpoint){.local.length = sizeof address, .tls = tls, .on_data = on_data,
                                   .handshake_timeout_ns = 3 * NGTCP2_SECONDS, .idle_timeout_ns = 10 * NGTCP2_SECONDS,
                                   .keep_alive_ns = NGTCP2_SECONDS, .windows = {1 << 20, 1 << 20}, .link_memory_bytes = 1 << 19,
                                   .cipher = self == &sides[SERVER] ? af_cipher_at(0) : NULL, .packets_per_key = 12,
                                   .largest_datagram_bytes = DATAGRAM_BYTES};
    memcpy(&self->endpoint.local.socket, &address, sizeof address);
    self->outcome = (af_outcome){.end = -1, .peer = -1};
    memset(self->queued, 0, sizeof self->queued);
    ASAN_UNPOISON_MEMORY_REGION(self->streams, sizeof self->streams);
}

void af_run_script(const uint8_t *text, size_t length, af_outcome outcomes[2]) {
    bytes script = {text, length};
    side *client = &sides[CLIENT], *server = &sides[SERVER];
    options = (int)take_number(&script, 1);
    now = NGTCP2_SECONDS;
    early_server = NULL;
    af_identity identity = (options >> 4) % IDENTITIES;
    open_side(client, af_credentials(CLIENT, options & FALSE_SERVER ? TRUE_KEY : identity), 1);
    open_side(server, af_credentials(SERVER, options & FALSE_SERVER ? identity : TRUE_KEY), 2);
    client->connection = af_connection_new(&client->endpoint, &server->endpoint.local, NULL, 0, client, now);
    for (int steps = 0; script.length > 0 && steps < MOST_STEPS; steps++) step(&script);
    for (int i = 0; i < 2; i++) {
        close_side(&sides[i]);
        outcomes[i] = sides[i].outcome;
    }
    lose_flight();
}

int LLVMFuzzerTestOneInput(const uint8_t *script, size_t length) {
    af_outcome outcomes[2];
    if (length > 0) af_run_script(script, length, outcomes);
    return 0;
}
