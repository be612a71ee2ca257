#!/usr/bin/env bash
# Builds artifacts/angelfish, and then runs or tests it if asked.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export PATH=$PATH:/usr/sbin:/sbin DOTNET_NOLOGO=1 DOTNET_CLI_TELEMETRY_OPTOUT=1

usage() {
    cat << 'EOF'
usage: ./build.sh                     build artifacts/angelfish
       ./build.sh run [bench flags]   build, then run 'angelfish bench' on four local validators
       ./build.sh test                build, then run the format check, the linters and all tests
       ./build.sh package             put a tarball and a .deb for x86-64-v3, and the NuGet packages, in artifacts/packages

ANGELFISH_ISA=x86-64-v3 builds for that instruction set, and not for this processor alone.
BLST_LIBRARY=/path/to/libblst.a links that blst, and not the pinned one.
BLAKE3_SOURCE=/path/to/BLAKE3/c compiles that BLAKE3, and not Debian's.
ANGELFISH_LIBRARIES=system links the system's ngtcp2 and libipsec-mb, and fetches no newer ones from Debian.
EOF
}

fail() {
    echo "error: $*" >&2
    exit 1
}

has_command() { command -v "$1" > /dev/null; }

has_header() { has_command cc && echo "#include <$1>" | cc -E - > /dev/null 2>&1; }

# Installing a Debian package starts its service, unless policy-rc.d answers 101, as it does in container images.
forbids_service() {
    local status=0
    /usr/sbin/policy-rc.d "$1" start > /dev/null 2>&1 || status=$?
    [ "$status" -eq 101 ]
}

# Prints the Debian name of each package that is missing.
missing_packages() {
    has_header stdio.h || echo gcc libc6-dev
    has_command make || echo make
    has_command pkg-config || echo pkg-config
    has_command npm || [ -n "${BLST_LIBRARY:-}" ] || echo npm
    has_header zlib.h || echo zlib1g-dev
    has_header gnutls/gnutls.h || echo libgnutls28-dev
    has_header ngtcp2/ngtcp2.h || echo libngtcp2-dev
    has_header ngtcp2/ngtcp2_crypto_gnutls.h || echo libngtcp2-crypto-gnutls-dev
    compgen -G "${BLAKE3_SOURCE:-/usr/share/cargo/registry/blake3-*/c}" > /dev/null || ! has_command apt-get ||
        echo librust-blake3-dev
    [ "$1" != package ] || has_command dpkg-shlibdeps || echo dpkg-dev
    [ "$1" = test ] || return 0
    has_command shellcheck || echo shellcheck
    has_command zsh || echo zsh
    has_command fish || echo fish
    has_command nft || echo nftables
    has_command ip || echo iproute2
    has_command promtool || ! forbids_service prometheus || echo prometheus
}

install_packages() {
    local packages as_root=()
    read -r -a packages <<< "$(missing_packages "$1" | xargs)"
    [ "${#packages[@]}" -gt 0 ] || return 0
    has_command apt-get || fail "install what your system has for these Debian packages, then run this again: ${packages[*]}"
    if [ "$(id -u)" -ne 0 ]; then
        has_command sudo || fail "as root, run: apt-get install ${packages[*]}"
        as_root=(sudo)
    fi
    echo "Installing with ${as_root[*]:+sudo }apt-get: ${packages[*]}"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}" > /dev/null
}

# Builds for the purpose $1, into the directory $2 or else artifacts.
build() {
    local out=${2:-$root/artifacts}
    [ "$(uname -s)" = Linux ] || fail "Angelfish builds and runs on Linux only"
    (cd "$root" && dotnet --version > /dev/null 2>&1) || fail "install the .NET 10 SDK, and put 'dotnet' on the PATH"
    install_packages "$1"
    make --silent --directory "$root/native" "OUT=$out/native"

    # The native compiler does not notice new options or archives, so its output goes when they change.
    local isa=${ANGELFISH_ISA:-native} stamp=$out/native/linked inputs
    inputs="$isa $(cat "$out"/native/*.a "$out/native/startup.o" | cksum)"
    if [ "$(cat "$stamp" 2> /dev/null)" != "$inputs" ]; then
        rm -rf "$out"/dotnet/{obj,bin}/Angelfish.Cli/*/native
        echo "$inputs" > "$stamp"
    fi

    echo "Building ${out#"$root"/}/angelfish"
    dotnet publish "$root/src/Angelfish.Cli" --configuration Release --use-current-runtime --output "$out/publish" \
        --verbosity quiet --disable-build-servers "-p:IlcInstructionSet=$isa" \
        "-p:ArtifactsPath=$out/dotnet" "-p:NativeDirectory=$out/native/"
    install "$out/publish/angelfish" "$out/publish/angelfish.dbg" "$out"
}

run_tests() {
    cd "$root"
    echo "Checking the scripts and the analyzers, and then the format beside the tests"
    find . \( -name artifacts -o -name .git \) -prune -o \( -name '*.sh' -o -name '*.bash' \) \
        -exec shellcheck --external-sources .ci/run {} +
    dotnet build Angelfish.Fast.sln --configuration Release --verbosity quiet --disable-build-servers

    # The tests spend much of their time waiting, so the format check takes what they leave.
    local formatting status=0
    nice -n 19 dotnet format Angelfish.Fast.sln --verify-no-changes --no-restore &
    formatting=$!
    dotnet test Angelfish.Fast.sln --configuration Release --no-build --disable-build-servers \
        --logger 'trx;LogFileName=tests.trx' --results-directory artifacts/test-results \
        --blame-hang-timeout 5m --blame-hang-dump-type none || status=$?
    wait "$formatting" || fail "the format check has failed; its findings are above, and 'dotnet format' mends most"
    return "$status"
}

# The build talks on standard error, so that 'run --json' prints nothing but its JSON.
case ${1:-build} in
    build) build build >&2 ;;
    run)
        build run >&2
        exec "$root/artifacts/angelfish" bench "${@:2}"
        ;;
    test)
        build test >&2
        run_tests
        ;;
    package)
        [ "$(uname -m)" = x86_64 ] || fail "the packages are for x86-64; on this machine use ./build.sh"
        ANGELFISH_ISA=x86-64-v3 build package "$root/artifacts/portable" >&2
        "$root/src/packaging/assemble.sh" "$root/artifacts/portable" "$root/artifacts/packages"
        ;;
    help | -h | --help) usage ;;
    *)
        usage >&2
        exit 2
        ;;
esac
