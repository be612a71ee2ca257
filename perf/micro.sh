#!/usr/bin/env bash
# Micro-benchmarks, with what each allocates.
# usage: perf/micro.sh [flags of BenchmarkDotNet, such as --filter '*Sign*']
# shellcheck source=perf/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

program=$(tool Angelfish.Perf)
exec dotnet "$program" micro "$root/artifacts/micro" "$@"
