/* Link keys, and TLS 1.3 sessions in which each side must show one of the committee's keys. */
#include <gnutls/abstract.h>
#include <gnutls/crypto.h>
#include <gnutls/x509.h>
#include <stdlib.h>
#include <string.h>

#include "shim.h"

static const char PRIORITY[] = "NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+AES-128-GCM:+AES-256-GCM:"
                               "-GROUP-ALL:+GROUP-X25519:+GROUP-SECP256R1:%DISABLE_TLS13_COMPAT_MODE";
static const char NAME[] = "angelfish";

struct af_tls {
    gnutls_certificate_credentials_t credentials;
    gnutls_priority_t priority;
    int key_count;
    uint8_t (*keys)[AF_LINK_KEY_BYTES];
};

/* Nothing is safe without random bytes, and no peer can make this fail. */
void af_random(uint8_t *data, size_t length) {
    if (gnutls_rnd(GNUTLS_RND_RANDOM, data, length) != 0) abort();
}

/* Writes a new secret key as PKCS #8 DER. Returns its length, or -1. */
int af_link_key_generate(uint8_t *secret, size_t capacity) {
    gnutls_x509_privkey_t key;
    if (gnutls_x509_privkey_init(&key) < 0) return -1;
    int ok = gnutls_x509_privkey_generate(key, GNUTLS_PK_ECDSA, GNUTLS_CURVE_TO_BITS(GNUTLS_ECC_CURVE_SECP256R1), 0) == 0 &&
             gnutls_x509_privkey_export_pkcs8(key, GNUTLS_X509_FMT_DER, NULL, GNUTLS_PKCS_PLAIN, secret, &capacity) == 0;
    gnutls_x509_privkey_deinit(key);
    return ok ? (int)capacity : -1;
}

/* Only the key in the certificate is ever looked at, so its name and dates are fixed. */
static int self_sign(const uint8_t *secret, size_t length, gnutls_x509_privkey_t *key, gnutls_x509_crt_t *certificate) {
    gnutls_datum_t der = {(unsigned char *)secret, (unsigned)length};
    return gnutls_x509_privkey_init(key) == 0 && gnutls_x509_crt_init(certificate) == 0 &&
           gnutls_x509_privkey_import_pkcs8(*key, &der, GNUTLS_X509_FMT_DER, NULL, GNUTLS_PKCS_PLAIN) == 0 &&
           gnutls_x509_privkey_verify_params(*key) == 0 &&
           gnutls_x509_crt_set_version(*certificate, 3) == 0 && gnutls_x509_crt_set_serial(*certificate, "\1", 1) == 0 &&
           gnutls_x509_crt_set_activation_time(*certificate, 0) == 0 &&
           gnutls_x509_crt_set_expiration_time(*certificate, (time_t)-1) == 0 &&
           gnutls_x509_crt_set_dn_by_oid(*certificate, GNUTLS_OID_X520_COMMON_NAME, 0, NAME, sizeof NAME - 1) == 0 &&
           gnutls_x509_crt_set_key(*certificate, *key) == 0 &&
           gnutls_x509_crt_sign2(*certificate, *certificate, *key, GNUTLS_DIG_SHA256, 0) == 0;
}

static int export_key(gnutls_x509_crt_t certificate, uint8_t out[AF_LINK_KEY_BYTES]) {
    gnutls_pubkey_t key;
    size_t length = AF_LINK_KEY_BYTES;
    if (gnutls_pubkey_init(&key) < 0) return 0;
    int ok = gnutls_pubkey_import_x509(key, certificate, 0) == 0 &&
             gnutls_pubkey_export(key, GNUTLS_X509_FMT_DER, out, &length) == 0 && length == AF_LINK_KEY_BYTES;
    gnutls_pubkey_deinit(key);
    return ok;
}

/* Returns whether `secret` is a usable key. */
int af_link_key_public(const uint8_t *secret, size_t length, uint8_t out[AF_LINK_KEY_BYTES]) {
    gnutls_x509_privkey_t key = NULL;
    gnutls_x509_crt_t certificate = NULL;
    int ok = self_sign(secret, length, &key, &certificate) && export_key(certificate, out);
    gnutls_x509_crt_deinit(certificate);
    gnutls_x509_privkey_deinit(key);
    return ok;
}

void af_tls_free(af_tls *tls) {
    if (tls->credentials != NULL) gnutls_certificate_free_credentials(tls->credentials);
    if (tls->priority != NULL) gnutls_priority_deinit(tls->priority);
    free(tls->keys);
    free(tls);
}

/* Replaces the keys that peers may show. Returns whether there was memory for them. */
int af_tls_pin(af_tls *tls, const uint8_t *keys, int key_count) {
    void *copy = realloc(tls->keys, (size_t)key_count * AF_LINK_KEY_BYTES);
    if (copy == NULL) return 0;
    tls->keys = memcpy(copy, keys, (size_t)key_count * AF_LINK_KEY_BYTES);
    tls->key_count = key_count;
    return 1;
}

af_tls *af_tls_new(const uint8_t *secret, size_t length, const uint8_t *keys, int key_count) {
    af_tls *tls = calloc(1, sizeof *tls);
    if (tls == NULL) return NULL;

    gnutls_x509_privkey_t key = NULL;
    gnutls_x509_crt_t certificate = NULL;
    int ok = af_tls_pin(tls, keys, key_count) && self_sign(secret, length, &key, &certificate) &&
             gnutls_priority_init(&tls->priority, PRIORITY, NULL) == 0 &&
             gnutls_certificate_allocate_credentials(&tls->credentials) == 0 &&
             gnutls_certificate_set_x509_key(tls->credentials, &certificate, 1, key) >= 0;
    gnutls_x509_crt_deinit(certificate);
    gnutls_x509_privkey_deinit(key);
    if (ok) return tls;
    af_tls_free(tls);
    return NULL;
}

/* There are no tickets, so every handshake shows a certificate and proves its key. */
gnutls_session_t af_tls_session(const af_tls *tls, int server, gnutls_certificate_verify_function *verify) {
    gnutls_session_t session;
    gnutls_datum_t protocol = {(unsigned char *)NAME, sizeof NAME - 1};
    unsigned role = server ? GNUTLS_SERVER : GNUTLS_CLIENT | GNUTLS_FORCE_CLIENT_CERT | GNUTLS_KEY_SHARE_TOP;
    if (gnutls_init(&session, role | GNUTLS_NO_TICKETS | GNUTLS_NO_END_OF_EARLY_DATA) < 0) return NULL;
    if (gnutls_priority_set(session, tls->priority) < 0 ||
        gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, tls->credentials) < 0 ||
        gnutls_alpn_set_protocols(session, &protocol, 1, GNUTLS_ALPN_MANDATORY) < 0) {
        gnutls_deinit(session);
        return NULL;
    }
    if (server) gnutls_certificate_server_set_request(session, GNUTLS_CERT_REQUIRE);
    gnutls_session_set_verify_function(session, verify);
    return session;
}

/* GNUTLS_ALPN_MANDATORY refuses other names, but not a peer that gives none. */
int af_tls_has_protocol(gnutls_session_t session) {
    gnutls_datum_t protocol;
    return gnutls_alpn_get_selected_protocol(session, &protocol) == 0 && protocol.size == sizeof NAME - 1 &&
           memcmp(protocol.data, NAME, protocol.size) == 0;
}

int af_tls_identify(const af_tls *tls, gnutls_session_t session) {
    unsigned count = 0;
    const gnutls_datum_t *chain = gnutls_certificate_get_peers(session, &count);
    gnutls_x509_crt_t certificate;
    uint8_t key[AF_LINK_KEY_BYTES];
    if (chain == NULL || count == 0 || gnutls_x509_crt_init(&certificate) < 0) return -1;
    int ok = gnutls_x509_crt_import(certificate, &chain[0], GNUTLS_X509_FMT_DER) == 0 && export_key(certificate, key);
    gnutls_x509_crt_deinit(certificate);
    for (int i = 0; ok && i < tls->key_count; i++) {
        if (memcmp(key, tls->keys[i], sizeof key) == 0) return i;
    }
    return -1;
}
