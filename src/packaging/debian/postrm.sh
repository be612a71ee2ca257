#!/bin/sh
set -e
[ ! -d /run/systemd/system ] || systemctl daemon-reload
[ "$1" = purge ] || exit 0
rm -f /etc/default/angelfish
if [ -d /var/lib/angelfish ] && ! rmdir /var/lib/angelfish 2> /dev/null; then
    echo "Keeping /var/lib/angelfish, since a validator's keys and log cannot be made again."
fi
