#!/usr/bin/env bash
# The long runs of faults on four real validators.
# usage: tests/chaos.sh kills [COUNT=1000] [SEED=1] [flags of run]       kill -9 and SIGSTOP under load
#        tests/chaos.sh partitions [COUNT=60] [SEED=1] [flags of run]    partitions and 5% loss; needs nft and ip
#        tests/chaos.sh hosts [COUNT=90] [SEED=1] [flags of run]        MTUs, addresses, names, links, disks; needs nft, ip and cc
#        tests/chaos.sh counter [ADDS=100000] [FAULTS=16]                an application adds exactly once; needs nft and ip
#        tests/chaos.sh changes [COUNT=100] [SEED=1] [RATE=10000] [flags]  changes of committee, with kills; SEED 0 times them
#        tests/chaos.sh restart [GB=5]                                   the time to vote again with that much log
#        tests/chaos.sh catch-up [ROUNDS=10000] [RATE=150000]            catching up while the others take RATE tx/s
#        tests/chaos.sh soak [SECONDS=600] [RATE=150000]                 memory, files and disk with one validator down
#        tests/chaos.sh hostile [SECONDS=10]                             the peak while a member does each kind of harm
#        tests/chaos.sh half-dead [SECONDS=8] [RATE=50] [flags of run]   what a half-dead member costs the others; needs cc
# The logs go in $TMPDIR, or /var/tmp; restart to hostile need up to 55 GB there. Ports start at $BASE_PORT, or 9000.
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

launcher=()
case ${1:-} in
    kills) defaults=(1000 1) ;;
    partitions) defaults=(60 1) launcher=(unshare --net --map-root-user) ;;
    hosts) defaults=(90 1) launcher=(unshare --net --map-root-user) ;;
    counter) defaults=(100000 16) launcher=(unshare --net --map-root-user) ;;
    changes) defaults=(100 1) ;;
    restart) defaults=(5 0) ;;
    catch-up) defaults=(10000 150000) ;;
    hostile) defaults=(10 0) ;;
    half-dead) defaults=(8 50) ;;
    soak) defaults=(600 150000) ;;
    *) usage ;;
esac
export PATH=$PATH:/usr/sbin:/sbin
[ "${#launcher[@]}" -eq 0 ] || require nft ip
program=$(tool tests/Angelfish.Chaos)
exec "${launcher[@]}" dotnet "$program" "$angelfish" "${BASE_PORT:-9000}" "$1" \
    "${2:-${defaults[0]}}" "${3:-${defaults[1]}}" "${@:4}"
