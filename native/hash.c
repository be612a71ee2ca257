/* BLAKE3 by its authors' own code, whose assembly is more than twice as fast as the managed library. */
#include <stddef.h>
#include <stdint.h>

#ifdef HAS_BLAKE3
#include <blake3.h>
#endif

/* Returns 0 if the build did not have that code. */
int af_blake3(const uint8_t *data, size_t length, uint8_t digest[32]) {
#ifdef HAS_BLAKE3
    blake3_hasher hasher;
    blake3_hasher_init(&hasher);
    blake3_hasher_update(&hasher, data, length);
    blake3_hasher_finalize(&hasher, digest, BLAKE3_OUT_LEN);
    return 1;
#else
    (void)data, (void)length, (void)digest;
    return 0;
#endif
}
