#!/usr/bin/env pwsh
# The twin of build.sh, which takes the same words. Angelfish runs on Linux, so on Windows this goes through WSL.
$ErrorActionPreference = 'Stop'
if ($env:OS -eq 'Windows_NT') {
    wsl --cd $PSScriptRoot --exec bash ./build.sh @args
} else {
    bash (Join-Path $PSScriptRoot 'build.sh') @args
}
exit $LASTEXITCODE
