#!/bin/sh
# Starts and restarts nothing: a new validator has no keys yet, and a committee is upgraded one member at a time.
set -e
[ "$1" = configure ] || exit 0
systemd-sysusers angelfish.conf
install -d -m 0700 -o angelfish -g angelfish /var/lib/angelfish
[ ! -d /run/systemd/system ] || systemctl daemon-reload
