#!/usr/bin/env bash
# Finds the peak, offers shares of it from 3% to 200%, and writes NAME.json and NAME.svg.
# usage: perf/sweep.sh NAME [flags of bench]
# shellcheck source=tests/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tests/common.sh"

[ $# -ge 1 ] || usage
program=$(tool perf/Angelfish.Perf)
exec dotnet "$program" sweep "$angelfish" "$@"
