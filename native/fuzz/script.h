#ifndef ANGELFISH_SCRIPT_H
#define ANGELFISH_SCRIPT_H

#include "quic.h"

/* How one side stands when a script ends. A side that never had a connection has the end -1. */
typedef struct {
    int end;
    int peer;
    size_t received;
} af_outcome;

/* The client's outcome comes first. */
void af_run_script(const uint8_t *script, size_t length, af_outcome outcomes[2]);

#endif
