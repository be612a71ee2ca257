#ifndef ANGELFISH_SCRIPT_H
#define ANGELFISH_SCRIPT_H

#include "quic.h"

/* How one side stands when a script ends. A side that never had a connection has the end -1. */
typedef struct {
    int end;
    int peer;
    size_t received;
} af_outcome;

/* A borrowed certificate is the member's true one, shown by somebody who lacks its key. */
typedef enum { TRUE_KEY, WRONG_KEY, NO_CERTIFICATE, BORROWED_CERTIFICATE, IDENTITIES } af_identity;

/* For one who would be member 0 or 1, and who trusts the true keys of both. */
const af_tls *af_credentials(int member, af_identity identity);

/* The client's outcome comes first. */
void af_run_script(const uint8_t *script, size_t length, af_outcome outcomes[2]);

#endif
