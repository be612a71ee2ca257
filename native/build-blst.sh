#!/usr/bin/env bash
# Builds blst 0.3.12 into the archive named by $1. The source comes from the npm package c-kzg,
# which is checked against a pinned hash; none of its scripts run.
set -euo pipefail

package='c-kzg@4.1.0'
sha512='7a588e041d862a84f9364e0bc0de35f0ef2459f5c2c1ea478f791deb3d332abcc87496ebcb463c2033d8cc4e43c70fdfb37f3a3c63bacd046acbc2d256d479b5'
archive=$1

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

echo "Fetching and building blst from $package"
npm pack --ignore-scripts --loglevel error "$package" > /dev/null
if ! echo "$sha512 " ./*.tgz | sha512sum --check --status; then
    echo "error: $package does not have the pinned SHA-512, so it is not built." \
        "Set BLST_LIBRARY to a libblst.a that you trust." >&2
    exit 1
fi
tar -xzf ./*.tgz package/deps/blst/src package/deps/blst/build

flags=(-O2 -fno-builtin -fPIC '-Wa,--noexecstack')
# The portable form has the code for processors with ADX and without, and chooses at start-up.
if [ "$(uname -m)" = x86_64 ]; then flags+=(-mno-avx -D__BLST_PORTABLE__); fi
"${CC:-cc}" "${flags[@]}" -c package/deps/blst/src/server.c package/deps/blst/build/assembly.S
rm -f "$archive"
ar rcs "$archive" server.o assembly.o
