/* The credentials of the script's two sides. Those that the shim would never make come from wrapping a call to GnuTLS. */
#include <gnutls/x509.h>
#include <stdlib.h>

#include "script.h"

static af_identity making;

__typeof__(gnutls_certificate_set_x509_key) __real_gnutls_certificate_set_x509_key, __wrap_gnutls_certificate_set_x509_key;

int __wrap_gnutls_certificate_set_x509_key(gnutls_certificate_credentials_t credentials, gnutls_x509_crt_t *chain, int length,
                                           gnutls_x509_privkey_t key) {
    if (making == NO_CERTIFICATE) return 0;
    if (making != BORROWED_CERTIFICATE) return __real_gnutls_certificate_set_x509_key(credentials, chain, length, key);
    gnutls_x509_privkey_t other;
    if (gnutls_x509_privkey_init(&other) < 0 || gnutls_x509_privkey_generate(other, GNUTLS_PK_ECDSA, 256, 0) < 0) abort();
    gnutls_certificate_set_flags(credentials, GNUTLS_CERTIFICATE_SKIP_KEY_CERT_MATCH);
    int result = __real_gnutls_certificate_set_x509_key(credentials, chain, length, other);
    gnutls_x509_privkey_deinit(other);
    return result;
}

const af_tls *af_credentials(int member, af_identity identity) {
    static uint8_t secrets[3][512], keys[3][AF_LINK_KEY_BYTES];
    static int lengths[3];
    static af_tls *made[2][IDENTITIES];
    for (int i = 0; i < 3 && lengths[2] == 0; i++) {
        lengths[i] = af_link_key_generate(secrets[i], sizeof secrets[i]);
        if (lengths[i] < 0 || !af_link_key_public(secrets[i], (size_t)lengths[i], keys[i])) abort();
    }
    int key = identity == WRONG_KEY ? 2 : member;
    making = identity;
    if (made[member][identity] == NULL) made[member][identity] = af_tls_new(secrets[key], (size_t)lengths[key], *keys, 2);
    making = TRUE_KEY;
    if (made[member][identity] == NULL) abort();
    return made[member][identity];
}
