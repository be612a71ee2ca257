/* AES-128-GCM and header protection by Intel's libipsec-mb, where the build and the processor have it. */
#ifndef ANGELFISH_CIPHER_H
#define ANGELFISH_CIPHER_H

#include <stddef.h>
#include <stdint.h>

enum { AF_KEY_BYTES = 16, AF_NONCE_BYTES = 12, AF_TAG_BYTES = 16, AF_BLOCK_BYTES = 16 };

typedef struct af_cipher af_cipher;
typedef struct af_key af_key;

/* The forms that run on this processor, the fastest first, and then null. Null also stands for GnuTLS. */
const af_cipher *af_cipher_at(int index);
const char *af_cipher_name(const af_cipher *cipher);

/* Returns null if there is no memory. */
af_key *af_key_new(const af_cipher *cipher, const uint8_t secret[AF_KEY_BYTES]);
void af_key_free(af_key *key);

/* Writes `length` bytes and then the tag. */
void af_key_seal(const af_key *key, uint8_t *sealed, const uint8_t *plain, size_t length, const uint8_t nonce[AF_NONCE_BYTES],
                 const uint8_t *header, size_t header_length);

/* `length` counts the tag. Returns whether that was right; if not, `plain` is junk. */
int af_key_open(const af_key *key, uint8_t *plain, const uint8_t *sealed, size_t length, const uint8_t nonce[AF_NONCE_BYTES],
                const uint8_t *header, size_t header_length);

void af_key_mask(const af_key *key, uint8_t mask[AF_BLOCK_BYTES], const uint8_t sample[AF_BLOCK_BYTES]);

#endif
