#!/usr/bin/env bash
# Takes a dotnet-trace of one loaded validator, and prints where a transaction's time goes.
# usage: perf/trace.sh [flags of bench]      starts a benchmark, and traces its first validator
#        perf/trace.sh --pid PID             traces a validator that is running
# The trace stays in artifacts/angelfish.nettrace. dotnet-trace is installed in artifacts/tools if it is not on the PATH.
# shellcheck source=perf/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

program=$(tool Angelfish.Perf)
PATH=$PATH:$root/artifacts/tools
command -v dotnet-trace > /dev/null || dotnet tool install dotnet-trace --tool-path "$root/artifacts/tools" >&2

if [ "${1:-}" = --pid ]; then
    validator=${2:?--pid needs a number}
else
    [[ " $* " == *' --duration'* ]] || set -- --duration 9 "$@"
    "$angelfish" bench "$@" &
    bench=$!
    trap 'kill "$bench" 2> /dev/null || true' EXIT
    sleep 3
    validator=$(pgrep --oldest --parent "$bench")
fi

dotnet-trace collect --process-id "$validator" --providers Angelfish --duration 00:00:05 \
    --output "$root/artifacts/angelfish.nettrace" > /dev/null
[ -z "${bench:-}" ] || wait "$bench"
dotnet "$program" trace "$root/artifacts/angelfish.nettrace"
