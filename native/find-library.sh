#!/usr/bin/env bash
# Prints the directory under which the build finds usr/include and usr/lib of a library, or nothing for the system's own.
# Where that is too old, Debian's newer packages are unpacked into CACHE. apt checks their signatures, and keeps its lists in a
# temporary directory, so the machine's own sources and packages stay as they are.
# usage: native/find-library.sh ngtcp2|ipsec-mb CACHE
set -euo pipefail
library=$1
tree=$2/$1
keyring=/usr/share/keyrings/debian-archive-keyring.gpg
codename=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release 2> /dev/null || true)

# Unpacks the packages $2... of the suite $1, from the mirror that this machine uses.
unpack() (
    suite=$1
    [ "${ANGELFISH_LIBRARIES:-}" != system ] && [ -f "$keyring" ] && command -v apt-get > /dev/null || exit 1
    mirror=$(apt-get update --print-uris 2> /dev/null | sed -n "s|^'\(.*\)/dists/$codename/InRelease'.*|\1|p" |
        grep -m 1 '/debian$') || exit 1
    work=$(mktemp -d) && cd "$work" && mkdir -p lists/partial tree || exit 1
    trap 'rm -rf "$work"' EXIT
    echo "deb [signed-by=$keyring target=Packages] $mirror $suite main" > sources.list
    apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=- -o "Dir::State::Lists=$work/lists"
        -o "Dir::Cache=$work" -o Dir::State::Status=/dev/null -o "APT::Sandbox::User=$(id -un)")
    echo "Fetching $library from Debian's $suite" >&2
    # The machine's own hooks would run after an update, and some of them delete files.
    printf '#clear APT::Update;\n' > apt.conf
    "${apt[@]}" -c apt.conf update >&2 && "${apt[@]}" download "${@:2}" >&2 || exit 1
    for package in ./*.deb; do dpkg-deb --extract "$package" tree || exit 1; done
    mkdir -p "$(dirname "$tree")" && mv tree "$tree.new" && mv "$tree.new" "$tree"
)

has_unpacked() { [ "${ANGELFISH_LIBRARIES:-}" != system ] && [ -d "$tree" ]; }

has_ipsec_mb() {
    printf '#include <intel-ipsec-mb.h>\n#if IMB_VERSION_NUM < %s\n#error\n#endif\n' "$1" | cc -E - > /dev/null 2>&1
}

case $library in
    ngtcp2)
        if [ -n "${PKG_CONFIG_PATH:-}" ] || pkg-config --atleast-version 1.4 libngtcp2; then
            :
        elif has_unpacked ||
            unpack "$codename-backports" libngtcp2-dev libngtcp2-16 libngtcp2-crypto-gnutls-dev libngtcp2-crypto-gnutls8; then
            echo "$tree"
            exit
        fi
        pkg-config --atleast-version 1.4 libngtcp2 ||
            echo "note: linking ngtcp2 $(pkg-config --modversion libngtcp2), since no newer one could be had." \
                "Datagrams stay within 1,452 bytes; see docs/security.md." >&2
        ;;
    ipsec-mb)
        if [ "$(uname -m)" != x86_64 ] || has_ipsec_mb 0x20000; then
            :
        elif has_unpacked || unpack trixie libipsec-mb-dev; then
            echo "$tree"
        elif ! has_ipsec_mb 0x10300; then
            echo "note: GnuTLS will protect packets, which is slower. Install libipsec-mb-dev for a faster cipher." >&2
        fi
        ;;
esac
