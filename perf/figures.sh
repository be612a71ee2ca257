#!/usr/bin/env bash
# Measures the figures of speed in docs/performance.md on this machine. Run nothing else meanwhile.
# usage: perf/figures.sh [GROUP...]    of: peak latency scale committee loops wide fifty steady tls msquic
# By default it measures all but msquic.
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

# Prints each named number of the JSON on standard input, or a figure worked out from them.
report() {
    tr -d '"{}' | tr , '\n' | sed 's/^latency_ms://' | awk -F: -v title="$1" -v names="$2" '
        { value[$1] = $2 }
        END {
            if (value["committed_tx"] > 0) value["cpu_us_per_tx"] = 1e6 * value["node_cpu_seconds"] / value["committed_tx"]
            value["core_percent_each"] = 100 * value["node_cpu_seconds"] / value["seconds"] / value["nodes"]
            value["rss_mb"] = value["peak_rss_bytes"] / 1e6
            printf "%s:", title
            count = split(names, name, " ")
            for (i = 1; i <= count; i++) printf "  %s %." (name[i] ~ /us_per_tx/ ? 2 : 1) "f", name[i], value[name[i]]
            print ""
        }'
}

measure() { "$angelfish" bench --json "${@:2}" | report "${*:2}" "$1"; }

cost='tx_per_second cpu_us_per_tx rss_mb loop_allocated_bytes'
[ $# -gt 0 ] || set -- peak latency scale committee loops wide fifty steady tls
for group; do
    case $group in
        peak)
            measure "$cost floor_us_per_tx" --nodes 4 --floor --scrape
            measure "$cost floor_us_per_tx" --nodes 10 --floor --scrape --warm-up 8
            measure "$cost floor_us_per_tx" --nodes 4 --floor --scrape --max-datagram-bytes 1452
            measure "$cost floor_us_per_tx" --nodes 10 --floor --scrape --warm-up 8 --max-datagram-bytes 1452
            ;;
        latency)
            measure 'mean p99' --rate 10000 --durability os --duration 5 --scrape
            measure 'mean p99' --rate 10000 --duration 5 --scrape
            measure 'mean p99' --rate 10000 --nodes 10 --duration 5 --scrape
            measure 'p50' --rate 3 --duration 5

            # At this rate the only transaction comes at the start of the warm-up.
            measure 'core_percent_each' --rate 0.001 --duration 5
            ;;
        scale)
            for size in 64 4096 65536; do measure "$cost floor_us_per_tx" --size "$size" --floor --duration 5; done
            ;;
        committee)
            for _ in 1 2 3; do
                measure "$cost floor_us_per_tx" --nodes 4 --floor --warm-up 5
                measure "$cost floor_us_per_tx" --nodes 16 --floor --warm-up 12

                # Four committees of four give each validator as small a share of the machine as one of 16 does.
                for _ in 1 2 3 4; do measure "$cost" --nodes 4 --warm-up 12 & done | sed 's/^/one of four at once: /'
            done
            ;;
        loops)
            measure "$cost" --duration 4
            measure "$cost" --duration 4 --cores 0,1
            measure 'p50' --rate 10 --duration 4
            measure 'p50' --rate 10 --duration 4 --cores 0,1
            "$angelfish" bench --json --nodes 10 --validator-cores 0,1,0,1,0,1,0,1 --warm-up 6 |
                grep -o '"validator_cpu_seconds":[^]]*\|"validator":0,[^}]*'
            ;;
        wide)
            measure 'mean p99' --nodes 10 --network gcp5 --rate 1000
            pings=$(mktemp)
            printf '1,250\n250,1\n' > "$pings"
            measure 'tx_per_second' --nodes 2 --network "$pings" --warm-up 15
            rm "$pings"
            ;;
        fifty) measure 'link_up_seconds tx_per_second mean p99' --nodes 50 --network gcp5 --rate 1000 --warm-up 8 ;;
        steady)
            measure "$cost collections" --duration 60
            for durability in fsync os; do measure 'p50 p99 p999' --rate 10000 --duration 60 --durability "$durability"; done
            ;;
        tls)
            for _ in 1 2 3; do
                for tls in false true; do measure "$cost" --tls="$tls" --duration 6 --warm-up 3; done
                for tls in false true; do measure 'mean cpu_us_per_tx' --tls="$tls" --rate 10000 --duration 5; done
            done
            ;;
        msquic)
            for transport in ngtcp2 msquic; do
                measure "$cost" --transport "$transport" --duration 5
                measure 'mean cpu_us_per_tx' --transport "$transport" --rate 10000 --duration 5
            done
            ;;
        *) usage ;;
    esac
done
