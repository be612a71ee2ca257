/*
 * Counts what ngtcp2 allocates for one connection. It refuses nothing, because the paths that follow a failed allocation
 * are the least tested in any library: the connection is closed after the call that took it over its limit.
 */
#include <malloc.h>

#include "quic.h"

static void *counted(void *block, void *bytes) {
    *(size_t *)bytes += malloc_usable_size(block);
    return block;
}

static void *on_malloc(size_t size, void *bytes) { return counted(malloc(size), bytes); }

static void *on_calloc(size_t count, size_t size, void *bytes) { return counted(calloc(count, size), bytes); }

static void on_free(void *block, void *bytes) {
    *(size_t *)bytes -= malloc_usable_size(block);
    free(block);
}

static void *on_realloc(void *block, size_t size, void *bytes) {
    size_t before = malloc_usable_size(block);
    void *moved = realloc(block, size);
    if (moved != NULL || size == 0) *(size_t *)bytes -= before;
    return counted(moved, bytes);
}

ngtcp2_mem af_counting_allocator(size_t *bytes) { return (ngtcp2_mem){bytes, on_malloc, on_free, on_calloc, on_realloc}; }
