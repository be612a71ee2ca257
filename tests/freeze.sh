#!/usr/bin/env bash
# Records the files, messages, API and flags of this build, for the tests that hold later builds to them.
# usage: tests/freeze.sh VERSION
# Run it at the commit that is released, and commit what it writes. Ports start at $BASE_PORT, or 9000.
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

[ $# -eq 1 ] || usage
release=$root/tests/Angelfish.Tests/Compatibility/Releases/$1
[ ! -e "$release" ] || { echo "error: $1 is already frozen, in $release" >&2 && exit 1; }
program=$(tool tests/Angelfish.Chaos)
exec dotnet "$program" "$angelfish" "${BASE_PORT:-9000}" freeze "$release"
