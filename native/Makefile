# Builds blst and the shim, as archives for the AOT binary and as shared objects for JIT runs and tests.
# BLAKE3_SOURCE names the c directory of the BLAKE3 project; by default it is that of Debian's librust-blake3-dev.
# BLST_LIBRARY=/path/to/libblst.a links an installed blst instead of the pinned one.
# PKG_CONFIG_PATH=/prefix/lib/pkgconfig links the ngtcp2 that is installed there, with its GnuTLS helper, as static archives.
# ANGELFISH_LIBRARIES=system takes ngtcp2 and libipsec-mb from the system however old they are, and fetches neither.

OUT := $(abspath ../artifacts/native)
QUIC := tls.c cipher.c keys.c initial.c memory.c screen.c quic.c write.c
SOURCES := os.c udp.c steering.c hash.c $(QUIC)
OBJECTS := $(SOURCES:%.c=$(OUT)/%.o)
CFLAGS := -std=gnu11 -O2 -g -fPIC -fno-omit-frame-pointer -D_GNU_SOURCE -Wall -Wextra -Werror
LIB := usr/lib/$(shell $(CC) -print-multiarch)

NGTCP2_TREE := $(shell ./find-library.sh ngtcp2 '$(OUT)/debian')
NGTCP2_FLAGS := $(if $(NGTCP2_TREE),-I$(NGTCP2_TREE)/usr/include,$(shell pkg-config --cflags libngtcp2 libngtcp2_crypto_gnutls))
NGTCP2_DIRECTORY := $(if $(NGTCP2_TREE),$(NGTCP2_TREE)/$(LIB),$(shell pkg-config --variable=libdir libngtcp2))
NGTCP2_LIBRARIES := -L$(NGTCP2_DIRECTORY) -Wl,-rpath,$(NGTCP2_DIRECTORY) -lngtcp2_crypto_gnutls -lngtcp2 -lgnutls
NGTCP2 := $(OUT)/libngtcp2.a $(OUT)/libngtcp2_crypto_gnutls.a

IPSEC_TREE := $(shell ./find-library.sh ipsec-mb '$(OUT)/debian')
IPSEC := $(if $(IPSEC_TREE),$(IPSEC_TREE)/$(LIB)/libIPSec_MB.a,$(filter /%,$(shell $(CC) -print-file-name=libIPSec_MB.a)))
CFLAGS += $(NGTCP2_FLAGS) $(if $(IPSEC),-DHAS_IPSEC_MB) $(if $(IPSEC_TREE),-isystem $(IPSEC_TREE)/usr/include) $(EXTRA_CFLAGS)

BLAKE3_SOURCE ?= $(lastword $(sort $(wildcard /usr/share/cargo/registry/blake3-*/c)))
ifeq ($(if $(BLAKE3_SOURCE),$(shell uname -m)),x86_64)
BLAKE3 := blake3.c blake3_dispatch.c blake3_portable.c $(patsubst %,blake3_%_x86-64_unix.S,sse2 sse41 avx2 avx512)
OBJECTS += $(BLAKE3:%=$(OUT)/%.o)
$(OUT)/hash.o: CFLAGS += -DHAS_BLAKE3 -isystem '$(BLAKE3_SOURCE)'
endif

.DELETE_ON_ERROR:
.PHONY: all FORCE
.DEFAULT_GOAL := all
all: $(OUT)/libangelfish_shim.a $(OUT)/libangelfish_shim.so $(OUT)/libblst.so $(NGTCP2) $(OUT)/startup.o

$(OUT):
	mkdir -p $@

$(OUT)/%.o: %.c $(wildcard *.h) Makefile $(NGTCP2) | $(OUT)
	$(CC) $(CFLAGS) -c $< -o $@

$(OUT)/hash.o: $(OUT)/choices

# It takes in the few functions of libipsec-mb that it calls. The whole library is 15 MB.
$(OUT)/cipher.o: cipher.c cipher.h Makefile $(OUT)/quic.choices
	$(CC) $(CFLAGS) -r -Wl,-z,noexecstack $< $(IPSEC) -o $@

$(OUT)/blake3%.o: $(BLAKE3_SOURCE)/blake3% $(OUT)/choices
	$(CC) -O3 -g -fPIC -Wa,--noexecstack -c $< -o $@

$(OUT)/libangelfish_shim.a: $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

# Debian's ngtcp2 archives are not position-independent, so the shared object links the shared libraries.
$(OUT)/libangelfish_shim.so: $(OBJECTS)
	$(CC) -shared -Wl,-Bsymbolic $^ $(NGTCP2_LIBRARIES) -o $@

$(NGTCP2): $(OUT)/%: $(NGTCP2_DIRECTORY)/% $(OUT)/quic.choices
	cp $< $@

# Rewritten only when the choice of libraries changes, which then rebuilds them.
CHOICES := $(BLST_LIBRARY) $(BLAKE3_SOURCE)
$(OUT)/choices: FORCE | $(OUT)
	echo '$(CHOICES)' | cmp -s - $@ || echo '$(CHOICES)' > $@

$(OUT)/quic.choices: FORCE | $(OUT)
	echo '$(NGTCP2_DIRECTORY) $(IPSEC)' | cmp -s - $@ || echo '$(NGTCP2_DIRECTORY) $(IPSEC)' > $@

# The QUIC files under AddressSanitizer and UBSan, between two peers that a script drives. The fuzzer needs clang.
SANITIZED := $(filter-out -O2,$(CFLAGS)) -O1 -I. -fsanitize=address,undefined -fno-sanitize-recover=all \
	-Wl,--wrap=af_keys_decrypt,--wrap=ngtcp2_conn_set_tls_native_handle \
	-Wl,--wrap=gnutls_certificate_set_x509_key $(QUIC) fuzz/identity.c fuzz/script.c $(IPSEC)
CLANG ?= clang

$(OUT)/shim-replay: $(QUIC) $(wildcard *.h fuzz/*) Makefile $(NGTCP2)
	$(CC) $(SANITIZED) fuzz/replay.c $(NGTCP2_LIBRARIES) -o $@

$(OUT)/shim-fuzzer: $(QUIC) $(wildcard *.h fuzz/*) Makefile $(NGTCP2)
	$(CLANG) -fsanitize=fuzzer $(SANITIZED) $(NGTCP2_LIBRARIES) -o $@

.PHONY: replay fuzzer
replay fuzzer: %: $(OUT)/shim-%

$(OUT)/libblst.a: build-blst.sh $(OUT)/choices $(BLST_LIBRARY)
ifdef BLST_LIBRARY
	cp '$(BLST_LIBRARY)' $@
else
	./build-blst.sh '$@'
endif

$(OUT)/libblst.so: $(OUT)/libblst.a
	$(CC) -shared -Wl,-Bsymbolic -Wl,-z,noexecstack -Wl,--whole-archive $< -Wl,--no-whole-archive -o $@
