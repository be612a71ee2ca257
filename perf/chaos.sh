#!/usr/bin/env bash
# The long runs of faults on four real validators. Run ./build.sh first.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export TMPDIR=${TMPDIR:-/var/tmp}

usage() {
    cat << 'EOF'
usage: perf/chaos.sh kills [COUNT=1000] [SEED=1] [flags of run]       kill -9 and SIGSTOP under load
       perf/chaos.sh partitions [COUNT=60] [SEED=1] [flags of run]    partitions and 5% loss; needs nft and ip
       perf/chaos.sh restart [GB=5]                                   the time to vote again with that much log
       perf/chaos.sh catch-up [ROUNDS=10000] [RATE=100000]            catching up while the others take RATE tx/s
       perf/chaos.sh soak [SECONDS=600] [RATE=100000]                 memory, files and disk with one validator down
The logs go in $TMPDIR, or /var/tmp; the last three need up to 40 GB there. Ports start at $BASE_PORT, or 9000.
EOF
    exit 2
}

launcher=()
case ${1:-} in
    kills) defaults=(1000 1) ;;
    partitions) defaults=(60 1) launcher=(unshare --net --map-root-user) ;;
    restart) defaults=(5 0) ;;
    catch-up) defaults=(10000 100000) ;;
    soak) defaults=(600 100000) ;;
    *) usage ;;
esac

dotnet build "$root/perf/Angelfish.Chaos" --configuration Release --verbosity quiet --nologo --disable-build-servers > /dev/null
exec "${launcher[@]}" dotnet "$root/artifacts/dotnet/bin/Angelfish.Chaos/release/Angelfish.Chaos.dll" \
    "$root/artifacts/angelfish" "${BASE_PORT:-9000}" "$1" "${2:-${defaults[0]}}" "${3:-${defaults[1]}}" "${@:4}"
