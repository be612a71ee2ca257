#!/usr/bin/env bash
# Upgrades a released committee under load to this build, one member at a time, and runs the released client against it.
# usage: tests/upgrade.sh [COMMIT=e36d505]
# The release is built from git in $TMPDIR, or /var/tmp, unless $RELEASED names its binary. Ports start at $BASE_PORT, or 9000.
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

[ $# -le 1 ] || usage
released=${RELEASED:-}
if [ -z "$released" ]; then
    checkout=$(mktemp -d -t angelfish-release-XXXXXX)
    trap 'rm -rf "$checkout"' EXIT
    git -C "$root" archive "${1:-e36d505}" | tar -x -C "$checkout"
    "$checkout/build.sh"
    released=$checkout/artifacts/angelfish
fi
[ -x "$released" ] || { echo "error: $released is not a program" >&2 && exit 1; }
program=$(tool tests/Angelfish.Chaos)
dotnet "$program" "$angelfish" "${BASE_PORT:-9000}" upgrade "$released"
