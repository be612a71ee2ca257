#!/usr/bin/env bash
# Measures the figures in docs/performance.md on this machine. Run nothing else meanwhile.
# usage: perf/figures.sh [GROUP...]
#        perf/figures.sh peer PROGRAM NODES RATE
# The groups are: sweep peak committee scale steady latency wide fifty tls loops changes faults
# By default it measures them all, in about 40 minutes. Three more groups run only when named: members (a hostile or half-dead
# one), endurance, which needs 55 GB in $TMPDIR, and msquic, which needs libmsquic.
# 'peer' compares with another system. 'PROGRAM NODES RATE SECONDS' must run that one, and print a line of JSON with
# tx_per_second, cpu_us_per_tx and mean_latency_ms. RATE is the first load, and must be below its peak.
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

# Shorter runs flatter: the disk's cache takes their writes, and the log never has to be pruned.
seconds=30

# Prints each named number of the JSON on standard input, or a figure worked out from them.
report() {
    tr -d '"{} ' | tr , '\n' | sed 's/^latency_ms://' | awk -F: -v title="$1" -v names="$2" '
        { value[$1] = $2 }
        END {
            if (value["committed_tx"] > 0) value["cpu_us_per_tx"] = 1e6 * value["node_cpu_seconds"] / value["committed_tx"]
            if (value["seconds"] > 0)
                value["core_percent_each"] = 100 * value["node_cpu_seconds"] / value["seconds"] / value["nodes"]
            value["rss_mb"] = value["peak_rss_bytes"] / 1e6
            printf "%s:", title
            count = split(names, name, " ")
            for (i = 1; i <= count; i++) {
                if (value[name[i]] ~ /^[a-z]/) printf "  %s %s", name[i], value[name[i]]
                else printf "  %s %." (name[i] ~ /us_per_tx|share/ ? 2 : 1) "f", name[i], value[name[i]]
            }
            print ""
        }'
}

measure() { "$angelfish" bench --json --duration "$seconds" "${@:2}" | report "${*:2}" "$1"; }

chaos() {
    echo "$*:"
    "$root/tests/chaos.sh" "$@"
}

# Some systems collapse when they are offered too much, so their peak is sought from below. One bad run may be noise, so it
# takes two in a row that beat none before. Ours is measured right after.
compare_with() {
    local program=$1 nodes=$2 rate=$3 line committed best=0 misses=0
    for _ in {1..40}; do
        line=$("$program" "$nodes" "$rate" "$seconds" |
            report "${program##*/} $nodes $rate" 'tx_per_second cpu_us_per_tx mean_latency_ms')
        echo "$line"
        committed=$(awk '{ print int($(NF - 4)) }' <<< "$line")
        if ((committed > best)); then best=$committed misses=0; else misses=$((misses + 1)); fi
        ((misses < 2)) || break
        rate=$((rate * 9 / 8))
    done
    measure "$cost" --nodes "$nodes" --warm-up 5
}

cost='tx_per_second mean p99 cpu_us_per_tx rss_mb loop_allocated_bytes bound'
delay='tx_per_second mean p50 p99 p999 parcel_share'
if [ "${1:-}" = peer ]; then
    [[ $# -eq 4 && $3 =~ ^[1-9][0-9]*$ && $4 =~ ^[1-9][0-9]*$ ]] || usage
    compare_with "${@:2}"
    exit
fi

[ $# -gt 0 ] || set -- sweep peak committee scale steady latency wide fifty tls loops changes faults
for group; do
    case $group in
        sweep) "$root/perf/sweep.sh" "$root/docs/sweep" --duration "$seconds" ;;
        peak)
            measure "$cost floor_us_per_tx" --nodes 4 --floor
            measure "$cost floor_us_per_tx" --nodes 4 --floor --max-datagram-bytes 1452
            ;;
        committee)
            measure "$cost floor_us_per_tx" --nodes 10 --floor --warm-up 5
            measure "$cost floor_us_per_tx" --nodes 16 --floor --warm-up 10
            ;;
        latency)
            measure "$delay" --rate 8
            measure "$delay" --rate 10000
            measure "$delay" --rate 10000 --nodes 10
            ;;
        wide) measure "$delay" --nodes 10 --network gcp5 --rate 1000 ;;
        tls) for tls in false true; do measure "$cost" --tls="$tls"; done ;;
        changes)
            chaos changes 8 0
            chaos changes 100
            ;;
        faults)
            chaos kills 100
            chaos partitions 10
            chaos hosts 20
            chaos counter
            ;;
        members)
            chaos hostile "$seconds"
            chaos half-dead "$seconds"
            ;;
        endurance)
            chaos restart
            chaos catch-up 10000 100000
            chaos soak 300 100000
            ;;
        steady)
            seconds=60 measure "$cost collections" --nodes 4
            for durability in fsync os; do measure "$delay" --rate 10000 --durability "$durability"; done

            # At this rate the only transaction comes at the start of the warm-up.
            measure core_percent_each --rate 0.001
            ;;
        scale) for size in 64 4096 65536; do measure "$cost floor_us_per_tx" --size "$size" --floor; done ;;
        loops)
            measure "$cost" --nodes 4
            measure "$cost" --nodes 4 --cores 0,1
            "$angelfish" bench --json --duration "$seconds" --nodes 10 --validator-cores 0,1,0,1,0,1,0,1 --warm-up 6 |
                grep -o '"validator_cpu_seconds":[^]]*\|"validator":0,[^}]*'
            ;;
        fifty) measure "link_up_seconds $delay" --nodes 50 --network gcp5 --rate 1000 --warm-up 8 ;;
        msquic)
            for transport in ngtcp2 msquic; do
                measure "$cost" --transport "$transport"
                measure "$delay cpu_us_per_tx" --transport "$transport" --rate 10000
            done
            ;;
        *) usage ;;
    esac
done
