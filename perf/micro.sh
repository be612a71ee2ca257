#!/usr/bin/env bash
# Micro-benchmarks, with what each allocates.
# usage: perf/micro.sh [flags of BenchmarkDotNet, such as --filter '*Sign*']
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

program=$(tool perf/Angelfish.Perf)
exec dotnet "$program" micro "$root/artifacts/micro" "$@"
