# Builds blst and the shim, as archives for the AOT binary and as shared objects for JIT runs and tests.
# BLST_LIBRARY=/path/to/libblst.a links an installed blst instead of the pinned one.

OUT := $(abspath ../artifacts/native)
SOURCES := os.c udp.c tls.c quic.c
OBJECTS := $(SOURCES:%.c=$(OUT)/%.o)
CFLAGS := -std=gnu11 -O2 -g -fPIC -fno-omit-frame-pointer -D_GNU_SOURCE -Wall -Wextra -Werror
NGTCP2_DIRECTORY := $(shell pkg-config --variable=libdir libngtcp2)
NGTCP2 := $(OUT)/libngtcp2.a $(OUT)/libngtcp2_crypto_gnutls.a

.DELETE_ON_ERROR:
.PHONY: all FORCE
all: $(OUT)/libangelfish_shim.a $(OUT)/libangelfish_shim.so $(OUT)/libblst.so $(NGTCP2)

$(OUT):
	mkdir -p $@

$(OUT)/%.o: %.c shim.h Makefile $(NGTCP2) | $(OUT)
	$(CC) $(CFLAGS) -c $< -o $@

$(OUT)/libangelfish_shim.a: $(OBJECTS)
	$(AR) rcs $@ $^

# Debian's ngtcp2 archives are not position-independent, so the shared object links the shared libraries.
$(OUT)/libangelfish_shim.so: $(OBJECTS)
	$(CC) -shared $^ -lngtcp2_crypto_gnutls -lngtcp2 -lgnutls -o $@

$(NGTCP2): $(OUT)/%: $(NGTCP2_DIRECTORY)/% | $(OUT)
	cp $< $@

# Rewritten only when the choice of blst changes, which then rebuilds it.
$(OUT)/blst.choice: FORCE | $(OUT)
	echo '$(BLST_LIBRARY) $(ANGELFISH_ISA)' | cmp -s - $@ || echo '$(BLST_LIBRARY) $(ANGELFISH_ISA)' > $@

$(OUT)/libblst.a: build-blst.sh $(OUT)/blst.choice $(BLST_LIBRARY)
ifdef BLST_LIBRARY
	cp '$(BLST_LIBRARY)' $@
else
	./build-blst.sh '$@'
endif

$(OUT)/libblst.so: $(OUT)/libblst.a
	$(CC) -shared -Wl,-Bsymbolic -Wl,-z,noexecstack -Wl,--whole-archive $< -Wl,--no-whole-archive -o $@
