#!/usr/bin/env bash
# Measures the figures in docs/performance.md on this machine. Run ./build.sh first, and nothing else meanwhile.
# usage: perf/figures.sh [runs]
set -euo pipefail

angelfish=$(dirname "${BASH_SOURCE[0]}")/../artifacts/angelfish
runs=${1:-3}

# Prints each named number of the JSON on standard input, or a figure worked out from them.
report() {
    tr -d '"{}' | tr , '\n' | sed 's/^latency_ms://' | awk -F: -v title="$1" -v names="$2" '
        { value[$1] = $2 }
        END {
            if (value["committed_tx"] > 0) value["cpu_us_per_tx"] = 1e6 * value["node_cpu_seconds"] / value["committed_tx"]
            value["core_percent_each"] = 100 * value["node_cpu_seconds"] / value["seconds"] / value["nodes"]
            value["rss_mb"] = value["peak_rss_bytes"] / 1e6
            printf "%-22s", title
            count = split(names, name, " ")
            for (i = 1; i <= count; i++) printf "  %s %.1f", name[i], value[name[i]]
            print ""
        }'
}

measure() { "$angelfish" bench --json "${@:3}" | report "$1" "$2"; }

peak='tx_per_second cpu_us_per_tx mean rss_mb loop_allocated_bytes'
for _ in $(seq "$runs"); do
    measure 'peak, 4' "$peak" --nodes 4 --rate max
    measure 'peak, 10' "$peak" --nodes 10 --rate max --warm-up 5
    measure '10,000 tx/s, 4' 'mean p99 loop_allocated_bytes' --nodes 4 --rate 10000
    measure 'lone transactions, 4' 'p50 p99' --nodes 4 --rate 3

    # At this rate the only transaction comes at the start of the warm-up.
    measure 'idle, 4' 'core_percent_each' --nodes 4 --rate 0.001
done
