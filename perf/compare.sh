#!/usr/bin/env bash
# Runs the benchmark of two builds in turn, and prints the ratios of B to A.
# usage: perf/compare.sh BINARY-A BINARY-B PAIRS [flags of bench]
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

[ $# -ge 3 ] || usage
program=$(tool perf/Angelfish.Perf)
exec dotnet "$program" compare "$@"
