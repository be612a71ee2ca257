#!/usr/bin/env bash
# Prints the licences of all that is linked into the binary which build.sh has made in the directory BUILD.
# usage: src/packaging/licences.sh BUILD
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
build=${1:?usage: src/packaging/licences.sh BUILD}

fail() {
    echo "error: $*" >&2
    exit 1
}

heading() { printf '\n%s\n%s\n%s\n\n' "$rule" "$1" "$rule"; }
rule=$(printf '=%.0s' {1..100})

show() {
    [ -f "$1" ] || fail "the licence $1 is missing; package on Debian, with documentation not excluded from dpkg"
    tr -d '\r' < "$1"
    echo
}

# Prints where the Debian package with the file $1 was unpacked for the build, or nothing if the system has it.
tree_of() { [[ $1 != "$build"/native/debian/* ]] || echo "${1%/usr/lib/*}"; }

# Prints the text of the element $1 of the NuGet package in the directory $2.
nuspec() { sed -n "s|.*<$1\( [^>]*\)\?>\([^<]*\)</$1>.*|\2|p" "$2"/*.nuspec; }

# A package's own text comes first. Many only name their licence: MIT's terms are then taken from the runtime's copy,
# and any other text is kept in licences/, as it stands in that package's repository.
nuget_licence() {
    local package=$1 id own kept
    id=$(nuspec id "$package")
    own=$(find "$package" -maxdepth 1 -iname 'licen[cs]e*' -type f -print -quit)
    kept=$here/licences/${id,,}.txt
    heading "$id $(nuspec version "$package")"
    if [ -n "$own" ]; then
        show "$own"
    elif [ -f "$kept" ]; then
        show "$kept"
    elif [ "$(nuspec license "$package")" = MIT ]; then
        printf 'MIT License\n\n%s\n\n' "$(nuspec copyright "$package" | grep . || nuspec authors "$package")"
        show "$runtime/LICENSE.TXT" | sed -n '/^Permission is hereby granted/,$p'
    else
        fail "the NuGet package $id has no licence text; copy it from its repository to $kept"
    fi
    find "$package" -maxdepth 1 -iname '*notice*' -type f | sort | while read -r notices; do show "$notices"; done
}

# The native compiler's arguments name each assembly that it was given, and so each package.
packages=$(sed -nE 's#^-r:(.*/[0-9][^/]*)/(lib|runtimes)/.*#\1#p' "$build"/dotnet/obj/Angelfish.Cli/*/native/*.ilc.rsp | sort -u)
runtime=$(grep -i 'runtime\.nativeaot' <<< "$packages") || fail "$build names no .NET runtime; run ./build.sh package"
blake3=${BLAKE3_SOURCE:-$(compgen -G '/usr/share/cargo/registry/blake3-*/c' | sort | tail -n 1)}

echo "Third-party software that is linked into the angelfish binary. GnuTLS and the C library are the system's own."
heading blst
printf 'Copyright Supranational LLC\n'
show /usr/share/common-licenses/Apache-2.0
heading ngtcp2
read -r ngtcp2 ipsec < "$build/native/quic.choices"
show "$(tree_of "$ngtcp2")/usr/share/doc/libngtcp2-dev/copyright"
if [ -n "$ipsec" ]; then
    heading libipsec-mb
    show "$(tree_of "$ipsec")/usr/share/doc/libipsec-mb-dev/copyright"
fi
heading "BLAKE3, the C and assembly code"
for licence in "$blake3"/../LICENSE*; do show "$licence"; done
while read -r package; do nuget_licence "$package"; done <<< "$packages"
