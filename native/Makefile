# Builds blst and the shim, as archives for the AOT binary and as shared objects for JIT runs and tests.
# BLAKE3_SOURCE names the c directory of the BLAKE3 project; by default it is that of Debian's librust-blake3-dev.
# BLST_LIBRARY=/path/to/libblst.a links an installed blst instead of the pinned one.

OUT := $(abspath ../artifacts/native)
SOURCES := os.c udp.c tls.c quic.c hash.c
OBJECTS := $(SOURCES:%.c=$(OUT)/%.o)
CFLAGS := -std=gnu11 -O2 -g -fPIC -fno-omit-frame-pointer -D_GNU_SOURCE -Wall -Wextra -Werror
NGTCP2_DIRECTORY := $(shell pkg-config --variable=libdir libngtcp2)
NGTCP2 := $(OUT)/libngtcp2.a $(OUT)/libngtcp2_crypto_gnutls.a

BLAKE3_SOURCE ?= $(lastword $(sort $(wildcard /usr/share/cargo/registry/blake3-*/c)))
ifeq ($(if $(BLAKE3_SOURCE),$(shell uname -m)),x86_64)
BLAKE3 := blake3.c blake3_dispatch.c blake3_portable.c $(patsubst %,blake3_%_x86-64_unix.S,sse2 sse41 avx2 avx512)
OBJECTS += $(BLAKE3:%=$(OUT)/%.o)
$(OUT)/hash.o: CFLAGS += -DHAS_BLAKE3 -isystem '$(BLAKE3_SOURCE)'
endif

.DELETE_ON_ERROR:
.PHONY: all FORCE
.DEFAULT_GOAL := all
all: $(OUT)/libangelfish_shim.a $(OUT)/libangelfish_shim.so $(OUT)/libblst.so $(NGTCP2)

$(OUT):
	mkdir -p $@

$(OUT)/%.o: %.c shim.h Makefile $(NGTCP2) | $(OUT)
	$(CC) $(CFLAGS) -c $< -o $@

$(OUT)/hash.o: $(OUT)/choices

$(OUT)/blake3%.o: $(BLAKE3_SOURCE)/blake3% $(OUT)/choices
	$(CC) -O3 -g -fPIC -Wa,--noexecstack -c $< -o $@

$(OUT)/libangelfish_shim.a: $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

# Debian's ngtcp2 archives are not position-independent, so the shared object links the shared libraries.
$(OUT)/libangelfish_shim.so: $(OBJECTS)
	$(CC) -shared $^ -lngtcp2_crypto_gnutls -lngtcp2 -lgnutls -o $@

$(NGTCP2): $(OUT)/%: $(NGTCP2_DIRECTORY)/% | $(OUT)
	cp $< $@

# Rewritten only when the choice of libraries changes, which then rebuilds them.
CHOICES := $(BLST_LIBRARY) $(ANGELFISH_ISA) $(BLAKE3_SOURCE)
$(OUT)/choices: FORCE | $(OUT)
	echo '$(CHOICES)' | cmp -s - $@ || echo '$(CHOICES)' > $@

$(OUT)/libblst.a: build-blst.sh $(OUT)/choices $(BLST_LIBRARY)
ifdef BLST_LIBRARY
	cp '$(BLST_LIBRARY)' $@
else
	./build-blst.sh '$@'
endif

$(OUT)/libblst.so: $(OUT)/libblst.a
	$(CC) -shared -Wl,-Bsymbolic -Wl,-z,noexecstack -Wl,--whole-archive $< -Wl,--no-whole-archive -o $@
