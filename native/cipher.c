#include "cipher.h"

#include <gnutls/crypto.h>
#include <gnutls/gnutls.h>
#include <stdlib.h>
#include <string.h>

#ifdef HAS_IPSEC_MB
#include <cpuid.h>
#include <immintrin.h>
#include <intel-ipsec-mb.h>

/* The header leaves these out, in favour of a dispatcher that would link every cipher of the library. */
extern __typeof__(aes_gcm_enc_128_avx_gen4) aes_gcm_enc_128_vaes_avx512, aes_gcm_dec_128_vaes_avx512, aes_gcm_enc_128_vaes_avx2,
    aes_gcm_dec_128_vaes_avx2;
extern __typeof__(aes_gcm_precomp_128_avx_gen4) aes_gcm_precomp_128_vaes_avx512, aes_gcm_precomp_128_vaes_avx2;
extern void aes_ecb_enc_128_avx(const void *in, const void *keys, void *out, uint64_t length);

struct af_cipher {
    const char *name;
    int (*runs_here)(void);
    aes_gcm_precomp_t prepare;
    aes_gcm_enc_dec_t encrypt, decrypt;
};

struct af_key {
    struct gcm_key_data data;
    const af_cipher *cipher;
};

#define HAS __builtin_cpu_supports

static int has_avx2(void) { return HAS("avx2") && HAS("bmi2") && HAS("aes") && HAS("pclmul"); }

static int has_vaes(void) {
    unsigned eax, ebx, ecx, edx;
    return has_avx2() && __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ecx & bit_VAES) && (ecx & bit_VPCLMULQDQ);
}

static int has_avx512(void) { return has_vaes() && HAS("avx512f") && HAS("avx512vl") && HAS("avx512bw") && HAS("avx512dq"); }

static const af_cipher CIPHERS[] = {
    {"ipsec-mb-vaes-avx512", has_avx512, aes_gcm_precomp_128_vaes_avx512, aes_gcm_enc_128_vaes_avx512,
     aes_gcm_dec_128_vaes_avx512},
#if IMB_VERSION_NUM >= 0x20000
    {"ipsec-mb-vaes-avx2", has_vaes, aes_gcm_precomp_128_vaes_avx2, aes_gcm_enc_128_vaes_avx2, aes_gcm_dec_128_vaes_avx2},
#endif
    {"ipsec-mb-avx2", has_avx2, aes_gcm_precomp_128_avx_gen4, aes_gcm_enc_128_avx_gen4, aes_gcm_dec_128_avx_gen4},
};

/* Some forms return with the registers' upper halves in use, which slows the SSE code that follows on Intel's processors. */
__attribute__((target("avx"))) static void leave_avx(void) { _mm256_zeroupper(); }

af_key *af_key_new(const af_cipher *cipher, const uint8_t secret[AF_KEY_BYTES]) {
    af_key *key = aligned_alloc(_Alignof(af_key), sizeof *key);
    if (key == NULL) return NULL;
    key->cipher = cipher;
    aes_keyexp_128_enc_avx(secret, key->data.expanded_keys);
    cipher->prepare(&key->data);
    leave_avx();
    return key;
}

void af_key_free(af_key *key) {
    if (key != NULL) gnutls_memset(key, 0, sizeof *key);
    free(key);
}

void af_key_seal(const af_key *key, uint8_t *sealed, const uint8_t *plain, size_t length, const uint8_t nonce[AF_NONCE_BYTES],
                 const uint8_t *header, size_t header_length) {
    struct gcm_context_data work;
    key->cipher->encrypt(&key->data, &work, sealed, plain, length, nonce, header, header_length, sealed + length, AF_TAG_BYTES);
    leave_avx();
}

/* The library only works the tag out. Comparing it must take the same time wherever it differs. */
int af_key_open(const af_key *key, uint8_t *plain, const uint8_t *sealed, size_t length, const uint8_t nonce[AF_NONCE_BYTES],
                const uint8_t *header, size_t header_length) {
    struct gcm_context_data work;
    uint8_t tag[AF_TAG_BYTES];
    if (length < AF_TAG_BYTES) return 0;
    length -= AF_TAG_BYTES;
    /* The library returns in silence from arguments that it refuses, and the tag must then be wrong. */
    for (int i = 0; i < AF_TAG_BYTES; i++) tag[i] = (uint8_t)~sealed[length + (size_t)i];
    key->cipher->decrypt(&key->data, &work, plain, sealed, length, nonce, header, header_length, tag, sizeof tag);
    leave_avx();
    return gnutls_memcmp(tag, sealed + length, sizeof tag) == 0;
}

void af_key_mask(const af_key *key, uint8_t mask[AF_BLOCK_BYTES], const uint8_t sample[AF_BLOCK_BYTES]) {
    aes_ecb_enc_128_avx(sample, key->data.expanded_keys, mask, AF_BLOCK_BYTES);
}

/* A release of the library that changed an undeclared function would else fail only on the links. */
static int agrees_with_gnutls(const af_cipher *cipher) {
    uint8_t text[1500], ours[sizeof text + AF_TAG_BYTES], theirs[sizeof ours];
    for (size_t i = 0; i < sizeof text; i++) text[i] = (uint8_t)(i * 7);
    gnutls_aead_cipher_hd_t handle;
    if (gnutls_aead_cipher_init(&handle, GNUTLS_CIPHER_AES_128_GCM, &(gnutls_datum_t){text, AF_KEY_BYTES}) != 0) return 0;
    size_t length = sizeof theirs;
    af_key *key = af_key_new(cipher, text);
    int agrees = key != NULL && gnutls_aead_cipher_encrypt(handle, text, AF_NONCE_BYTES, text, 20, AF_TAG_BYTES, text,
                                                           sizeof text, theirs, &length) == 0;
    if (agrees) af_key_seal(key, ours, text, sizeof text, text, text, 20);
    agrees = agrees && memcmp(ours, theirs, sizeof ours) == 0 && af_key_open(key, ours, theirs, sizeof theirs, text, text, 20) &&
             memcmp(ours, text, sizeof text) == 0;
    af_key_free(key);
    gnutls_aead_cipher_deinit(handle);
    return agrees;
}

/* A system in FIPS mode has chosen which code may encrypt. */
const af_cipher *af_cipher_at(int index) {
    for (size_t i = 0; i < sizeof CIPHERS / sizeof *CIPHERS && !gnutls_fips140_mode_enabled(); i++) {
        if (CIPHERS[i].runs_here() && agrees_with_gnutls(&CIPHERS[i]) && index-- == 0) return &CIPHERS[i];
    }
    return NULL;
}

const char *af_cipher_name(const af_cipher *cipher) { return cipher == NULL ? "gnutls" : cipher->name; }

#else

/* With no cipher to be had, no key is ever made. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

const af_cipher *af_cipher_at(int index) { return NULL; }

const char *af_cipher_name(const af_cipher *cipher) { return "gnutls"; }

af_key *af_key_new(const af_cipher *cipher, const uint8_t secret[AF_KEY_BYTES]) { abort(); }

void af_key_free(af_key *key) { abort(); }

void af_key_seal(const af_key *key, uint8_t *sealed, const uint8_t *plain, size_t length, const uint8_t nonce[AF_NONCE_BYTES],
                 const uint8_t *header, size_t header_length) {
    abort();
}

int af_key_open(const af_key *key, uint8_t *plain, const uint8_t *sealed, size_t length, const uint8_t nonce[AF_NONCE_BYTES],
                const uint8_t *header, size_t header_length) {
    abort();
}

void af_key_mask(const af_key *key, uint8_t mask[AF_BLOCK_BYTES], const uint8_t sample[AF_BLOCK_BYTES]) { abort(); }

#endif
