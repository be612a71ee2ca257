#!/bin/sh
set -e
[ "$1" = remove ] || exit 0
[ ! -d /run/systemd/system ] || systemctl stop angelfish.service
rm -f /etc/systemd/system/multi-user.target.wants/angelfish.service
