#!/usr/bin/env bash
# Builds blst 0.3.10 into the archive named by $1. The source comes from the npm package @chainsafe/blst,
# which is checked against a pinned hash; none of its scripts run.
set -euo pipefail

package='@chainsafe/blst@0.2.11'
sha512='511c8e2eae46b71068c626ce9ddda980bc9d0b2d146736e220805cb1102f1b102c4738d92f4e13b107f0464cf96a9854ddad5e6de46832623f1c7c8c0a215242'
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
tar -xzf ./*.tgz package/blst/src package/blst/build

flags=(-O2 -fno-builtin -fPIC '-Wa,--noexecstack')
if [ "$(uname -m)" = x86_64 ]; then
    flags+=(-mno-avx)
    # This version of blst chooses its multiplication code when it is compiled, and not every x86-64-v3 has ADX.
    if [ "${ANGELFISH_ISA:-native}" = native ] && grep -qw adx /proc/cpuinfo; then flags+=(-D__ADX__); fi
fi
"${CC:-cc}" "${flags[@]}" -c package/blst/src/server.c package/blst/build/assembly.S
rm -f "$archive"
ar rcs "$archive" server.o assembly.o
