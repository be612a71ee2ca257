# shellcheck shell=bash
# What the scripts here and in perf/ share. Each needs ./build.sh to have run.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
angelfish=${ANGELFISH:-$root/artifacts/angelfish}
export TMPDIR=${TMPDIR:-/var/tmp} DOTNET_NOLOGO=1 DOTNET_CLI_TELEMETRY_OPTOUT=1

# Prints the comment at the top of the calling script.
describe() { sed -n '2,/^[^#]/s/^# \?//p' "$0" | grep -v '^shellcheck'; }

usage() {
    describe >&2
    exit 2
}

require() {
    local name
    for name in "$@"; do
        command -v "$name" > /dev/null || { echo "error: this needs the command '$name'; install it" >&2 && exit 1; }
    done
}

# Builds the project in the directory $1, and prints the path of its file $2.
built() {
    dotnet build "$root/$1" --configuration Release --verbosity quiet --disable-build-servers > "$root/artifacts/tool.log" ||
        { cat "$root/artifacts/tool.log" >&2 && exit 1; }
    echo "$root/artifacts/dotnet/bin/${1##*/}/release/$2"
}

tool() { built "$1" "${1##*/}.dll"; }

case ${1:-} in -h | --help) describe && exit ;; esac
[ -x "$angelfish" ] || { echo "error: $angelfish is missing; run ./build.sh" >&2 && exit 1; }
