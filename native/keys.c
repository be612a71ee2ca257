/*
 * Gives ngtcp2 the keys of cipher.c for 1-RTT packets. All other keys are GnuTLS's, and go through ngtcp2's own helpers.
 * ngtcp2 keeps either kind as a bare pointer, so ours have their lowest bit set.
 */
#include <ngtcp2/ngtcp2_crypto_gnutls.h>

#include "quic.h"

static void *marked(af_key *key) { return (void *)((uintptr_t)key | 1); }

static af_key *ours(const void *handle) { return (uintptr_t)handle & 1 ? (af_key *)((uintptr_t)handle - 1) : NULL; }

/* RFC 9001, section 5.1. A label is the length to derive, a text after its length, and an empty context. */
int af_keys_derive(af_packet_secrets *out, const uint8_t *secret, size_t length) {
    static const uint8_t KEY[] = "\0\x10\x0e" "tls13 quic key";
    static const uint8_t IV[] = "\0\x0c\x0d" "tls13 quic iv";
    static const uint8_t MASK[] = "\0\x10\x0d" "tls13 quic hp";
    ngtcp2_crypto_md hash;
    ngtcp2_crypto_md_init(&hash, (void *)GNUTLS_DIG_SHA256);
    return ngtcp2_crypto_hkdf_expand(out->key, sizeof out->key, &hash, secret, length, KEY, sizeof KEY) == 0 &&
           ngtcp2_crypto_hkdf_expand(out->iv, sizeof out->iv, &hash, secret, length, IV, sizeof IV) == 0 &&
           ngtcp2_crypto_hkdf_expand(out->mask, sizeof out->mask, &hash, secret, length, MASK, sizeof MASK) == 0;
}

static int install_ours(ngtcp2_conn *quic, const af_cipher *cipher, __typeof__(ngtcp2_conn_install_rx_key) install,
                        const uint8_t *secret, size_t length) {
    af_packet_secrets derived;
    if (!af_keys_derive(&derived, secret, length)) return 0;
    af_key *key = af_key_new(cipher, derived.key), *mask = af_key_new(cipher, derived.mask);
    int is_installed = key != NULL && mask != NULL &&
                       install(quic, secret, length, &(ngtcp2_crypto_aead_ctx){marked(key)}, derived.iv, sizeof derived.iv,
                               &(ngtcp2_crypto_cipher_ctx){marked(mask)}) == 0;
    gnutls_memset(&derived, 0, sizeof derived);
    if (is_installed) return 1;
    af_key_free(key);
    af_key_free(mask);
    return 0;
}

const af_cipher *af_keys_choose(ngtcp2_conn *quic, const af_cipher *offered) {
    return gnutls_cipher_get(ngtcp2_conn_get_tls_native_handle(quic)) == GNUTLS_CIPHER_AES_128_GCM &&
                   ngtcp2_conn_get_negotiated_version(quic) == NGTCP2_PROTO_VER_V1
               ? offered
               : NULL;
}

int af_keys_install(ngtcp2_conn *quic, const af_cipher *cipher, gnutls_record_encryption_level_t tls_level, const void *rx_secret,
                    const void *tx_secret, size_t length) {
    if (cipher != NULL) {
        return (rx_secret == NULL || install_ours(quic, cipher, ngtcp2_conn_install_rx_key, rx_secret, length)) &&
               (tx_secret == NULL || install_ours(quic, cipher, ngtcp2_conn_install_tx_key, tx_secret, length));
    }
    ngtcp2_encryption_level level = ngtcp2_crypto_gnutls_from_gnutls_record_encryption_level(tls_level);
    return (rx_secret == NULL || !ngtcp2_crypto_derive_and_install_rx_key(quic, NULL, NULL, NULL, level, rx_secret, length)) &&
           (tx_secret == NULL || !ngtcp2_crypto_derive_and_install_tx_key(quic, NULL, NULL, NULL, level, tx_secret, length));
}

/* Without memory for ours, GnuTLS's key serves as well. */
static void replace(ngtcp2_crypto_aead_ctx *context, const af_cipher *cipher, const uint8_t *secret) {
    af_key *key = cipher == NULL ? NULL : af_key_new(cipher, secret);
    if (key == NULL) return;
    ngtcp2_crypto_aead_ctx_free(context);
    context->native_handle = marked(key);
}

int af_keys_update(ngtcp2_conn *quic, const af_cipher *cipher, uint8_t *rx_secret, uint8_t *tx_secret, ngtcp2_crypto_aead_ctx *rx,
                   uint8_t *rx_iv, ngtcp2_crypto_aead_ctx *tx, uint8_t *tx_iv, const uint8_t *old_rx_secret,
                   const uint8_t *old_tx_secret, size_t length) {
    uint8_t keys[2][64];
    if (ngtcp2_crypto_update_key(quic, rx_secret, tx_secret, rx, keys[0], rx_iv, tx, keys[1], tx_iv, old_rx_secret, old_tx_secret,
                                 length) != 0) {
        return NGTCP2_ERR_CALLBACK_FAILURE;
    }
    replace(rx, cipher, keys[0]);
    replace(tx, cipher, keys[1]);
    gnutls_memset(keys, 0, sizeof keys);
    return 0;
}

int af_keys_encrypt(uint8_t *sealed, const ngtcp2_crypto_aead *aead, const ngtcp2_crypto_aead_ctx *context, const uint8_t *plain,
                    size_t length, const uint8_t *nonce, size_t nonce_length, const uint8_t *header, size_t header_length) {
    const af_key *key = ours(context->native_handle);
    if (key == NULL)
        return ngtcp2_crypto_encrypt_cb(sealed, aead, context, plain, length, nonce, nonce_length, header, header_length);
    af_key_seal(key, sealed, plain, length, nonce, header, header_length);
    return 0;
}

int af_keys_decrypt(uint8_t *plain, const ngtcp2_crypto_aead *aead, const ngtcp2_crypto_aead_ctx *context, const uint8_t *sealed,
                    size_t length, const uint8_t *nonce, size_t nonce_length, const uint8_t *header, size_t header_length) {
    const af_key *key = ours(context->native_handle);
    if (key == NULL)
        return ngtcp2_crypto_decrypt_cb(plain, aead, context, sealed, length, nonce, nonce_length, header, header_length);
    return af_key_open(key, plain, sealed, length, nonce, header, header_length) ? 0 : NGTCP2_ERR_DECRYPT;
}

int af_keys_mask(uint8_t *mask, const ngtcp2_crypto_cipher *cipher, const ngtcp2_crypto_cipher_ctx *context,
                 const uint8_t *sample) {
    const af_key *key = ours(context->native_handle);
    if (key == NULL) return ngtcp2_crypto_hp_mask_cb(mask, cipher, context, sample);
    af_key_mask(key, mask, sample);
    return 0;
}

void af_keys_delete(ngtcp2_conn *quic, ngtcp2_crypto_aead_ctx *context, void *user) {
    if (ours(context->native_handle) != NULL) af_key_free(ours(context->native_handle));
    else ngtcp2_crypto_delete_crypto_aead_ctx_cb(quic, context, user);
}

void af_keys_delete_mask(ngtcp2_conn *quic, ngtcp2_crypto_cipher_ctx *context, void *user) {
    if (ours(context->native_handle) != NULL) af_key_free(ours(context->native_handle));
    else ngtcp2_crypto_delete_crypto_cipher_ctx_cb(quic, context, user);
}
