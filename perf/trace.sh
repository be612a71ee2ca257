#!/usr/bin/env bash
# Takes a dotnet-trace of each loaded validator, and prints where a transaction's time goes.
# usage: perf/trace.sh [flags of bench]             starts a benchmark, and traces its validators
#        perf/trace.sh --pid PID...                 traces validators that are running
#        perf/trace.sh --stacks [flags of bench]    samples the stacks of the first validator, which runs from angelfish.dll
# The files stay in artifacts/traces. dotnet-trace is installed in artifacts/tools if it is not on the PATH.
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

traces=$root/artifacts/traces
PATH=$PATH:$root/artifacts/tools
command -v dotnet-trace > /dev/null || dotnet tool install dotnet-trace --tool-path "$root/artifacts/tools" >&2

# Sets bench and validators to the ids of the processes.
start_bench() {
    [[ " $* " == *' --duration'* ]] || set -- --duration 12 "$@"
    "$angelfish" bench "$@" &
    bench=$!
    trap 'kill "$bench" 2> /dev/null || true' EXIT
    sleep 3
    mapfile -t validators < <(pgrep --parent "$bench")
    [ "${#validators[@]}" -gt 0 ] || { wait "$bench" && echo "error: the benchmark was too short to trace" >&2 && exit 1; }
}

collect() {
    dotnet-trace collect --process-id "$1" --output "$2" --duration 00:00:05 "${@:3}" > "$2.log" 2>&1 ||
        { cat "$2.log" >&2 && exit 1; }
    rm "$2.log"
}

# Prints the name of the directory that the validator was given, such as node-2.
name_of() { tr '\0' '\n' < "/proc/$1/cmdline" | sed -n '/^--dir$/{n;s|/*$||;s|.*/||;p}'; }

sample_stacks() {
    local dll validator
    dll=$(built src/Angelfish.Cli angelfish.dll)

    # Without tiers each method is optimised when it is first called, as it is in the binary.
    DOTNET_TieredCompilation=0 start_bench --programs "$dll" "$@"
    validator=$(pgrep --parent "$bench" --full 'angelfish\.dll')
    sleep 2
    collect "$validator" "$traces/stacks.nettrace" --providers Microsoft-DotNETCore-SampleProfiler --format Speedscope
    wait "$bench"
    echo "Open $traces/stacks.speedscope.json in speedscope."
}

report_stages() {
    local program validator files=() collectors=()
    program=$(tool perf/Angelfish.Perf)
    if [ "${1:-}" = --pid ]; then
        validators=("${2:?--pid needs a number}" "${@:3}")
    else
        start_bench "$@"
    fi

    for validator in "${validators[@]}"; do
        [ -d "/proc/$validator" ] || { echo "error: there is no process '$validator'" >&2 && exit 1; }
        files+=("$traces/$(name_of "$validator")-$validator.nettrace")
        collect "$validator" "${files[-1]}" --providers Angelfish &
        collectors+=($!)
    done
    for validator in "${collectors[@]}" ${bench:+"$bench"}; do wait "$validator"; done
    dotnet "$program" trace "${files[@]}"
}

mkdir -p "$traces"
if [ "${1:-}" = --stacks ]; then sample_stacks "${@:2}"; else report_stages "$@"; fi
