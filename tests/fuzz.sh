#!/usr/bin/env bash
# Fuzzes the parsers under afl++ and the C shim under libFuzzer with AddressSanitizer and UBSan, all at once.
# usage: tests/fuzz.sh [SECONDS=600] [TARGET...]
#            of: messages encodings payloads frames clients commits segments records config shim
#        tests/fuzz.sh replay TARGET FILE...        runs findings again, and prints what went wrong
#        tests/fuzz.sh transport                    runs the transport tests with the whole shim under the sanitizers
# Needs Debian's afl++, clang and libclang-rt-dev; $CLANG names another clang. Inputs and findings stay in artifacts/fuzz,
# and the next run goes on from them. To be guided through ngtcp2 as well, set PKG_CONFIG_PATH to one that was compiled
# with -fsanitize=address,fuzzer-no-link.
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

work=$root/artifacts/fuzz
program=$root/artifacts/dotnet/bin/Angelfish.Fuzz/release
declare -A fuzzers=()

build_shim() { make --silent --directory "$root/native" OUT="$work/native" "$1"; }

# The process and all below it.
family() {
    echo "$1"
    for child in $(pgrep --parent "$1"); do family "$child"; done
}

# The targets that read files would otherwise wait for the disk.
start() {
    mkdir -p "$work/$1/findings"
    dotnet "$program/Angelfish.Fuzz.dll" seeds "$1" "$work/$1/inputs"
    if [ "$1" = shim ]; then
        "$work/native/shim-fuzzer" -max_len=2048 -timeout=20 -malloc_limit_mb=64 -print_final_stats=1 \
            -artifact_prefix="$work/shim/findings/" "$work/shim/inputs" > "$work/shim/log" 2>&1 &
    else
        TMPDIR=$scratch DOTNET_GCHeapHardLimit=0x40000000 DOTNET_EnableDiagnostics=0 AFL_SKIP_BIN_CHECK=1 AFL_NO_UI=1 \
            AFL_SKIP_CPUFREQ=1 AFL_NO_AFFINITY=1 AFL_FAST_CAL=1 AFL_DISABLE_TRIM=1 AFL_FORKSRV_INIT_TMOUT=120000 \
            afl-fuzz -i "$work/$1/inputs" -o "$scratch/$1" -t 20000 -G 8192 -- \
            dotnet "$work/program/Angelfish.Fuzz.dll" afl "$1" > "$work/$1/log" 2>&1 &
    fi
    fuzzers[$1]=$!
}

# Stops a fuzzer, keeps what it found, and prints its line. Fails if it found anything, or did not last.
finish() {
    local pid=${fuzzers[$1]} processes cpu runs findings
    mapfile -t processes < <(family "$pid")
    cpu=$(ps --cumulative -o cputimes= -p "${processes[*]}" | awk '{ sum += $1 } END { print sum }')
    kill "$pid" 2> /dev/null || true
    wait "$pid" || true
    kill -KILL "${processes[@]:1}" 2> /dev/null || true
    if [ "$1" = shim ]; then
        runs=$(awk '/number_of_executed_units/ { print $2 }' "$work/shim/log")
    else
        runs=$(awk '/^execs_done/ { print $3 }' "$scratch/$1/default/fuzzer_stats")
        keep "$work/$1/inputs" "$scratch/$1"/default/queue/id*
        keep "$work/$1/findings" "$scratch/$1"/default/{crashes,hangs}/id*
    fi
    findings=$(find "$work/$1/findings" -type f | wc -l)
    printf '%-9s %11s %12s %9s\n' "$1" "${runs:-0}" "${cpu:-ended}" "$findings"
    [ "$findings" -eq 0 ] && [ -n "$cpu" ] && [ "${runs:-0}" -gt 0 ]
}

# Copies inputs into a directory, each under its checksum. Seeds are written anew for each run.
keep() {
    for file in "${@:2}"; do
        [[ ! -f $file || $file == *orig:* ]] || cp "$file" "$1/$(cksum < "$file" | tr ' ' -)"
    done
}

[[ ${1:-600} =~ ^([0-9]+|replay|transport)$ ]] || usage
if [ "${1:-}" = transport ]; then
    tests=$root/artifacts/dotnet/bin/Angelfish.Tests
    [ -d "$tests/release" ] || { echo "error: the tests are not built; run ./build.sh test" >&2 && exit 1; }
    make --silent --directory "$root/native" OUT="$work/sanitized" "$work/sanitized/libangelfish_shim.so" \
        EXTRA_CFLAGS='-fsanitize=address,undefined -fno-sanitize-recover=all'
    rm -rf "$tests/sanitized"
    cp -r "$tests/release" "$tests/sanitized"
    cp "$work/sanitized/libangelfish_shim.so" "$tests/sanitized"
    # The runtime frees nothing at its exit, and handles segmentation faults itself.
    exec dotnet test "$tests/sanitized/Angelfish.Tests.dll" --filter '.Ngtcp2LinkTests|StrangerTests' \
        --environment "LD_PRELOAD=$(cc -print-file-name=libasan.so):$(cc -print-file-name=libubsan.so)" \
        --environment ASAN_OPTIONS=detect_leaks=0:handle_segv=0:use_sigaltstack=0:quarantine_size_mb=16
fi
dotnet build "$root/tests/Angelfish.Fuzz" --configuration Release --verbosity quiet --disable-build-servers \
    > "$root/artifacts/tool.log" || { cat "$root/artifacts/tool.log" >&2 && exit 1; }
if [ "${1:-}" = replay ]; then
    [ "${2:-}" = shim ] || exec dotnet "$program/Angelfish.Fuzz.dll" "$@"
    build_shim replay
    exec "$work/native/shim-replay" "${@:3}"
fi

targets=("${@:2}")
[ "${#targets[@]}" -gt 0 ] || targets=(messages encodings payloads frames clients commits segments records config shim)
[[ " ${targets[*]} " != *" shim "* ]] || build_shim fuzzer
mkdir -p "$work"
rm -rf "$work/program"
cp -r "$program" "$work/program"
dotnet "$program/Angelfish.Fuzz.dll" instrument \
    "$work"/program/{Angelfish.{Client,Node,Protocol,Simulation,Storage,Transport},K4os.Compression.LZ4}.dll

scratch=$(mktemp -d -p /dev/shm)
trap 'jobs -p | xargs --no-run-if-empty kill; wait; rm -rf "$scratch"' EXIT
for target in "${targets[@]}"; do start "$target"; done
sleep "${1:-600}"

status=0
printf '%-9s %11s %12s %9s\n' target executions 'CPU seconds' findings
for target in "${targets[@]}"; do finish "$target" || status=1; done
[ "$status" -eq 0 ] || echo "error: see the log and the findings of each target under $work" >&2
exit "$status"
