#!/usr/bin/env bash
# One host of try.sh, which runs this as process 1 of new namespaces. It boots systemd with only the journal and sshd,
# on a root in DIR where this machine's /usr and /etc are overlays, so that nothing it installs reaches the machine.
# usage: try-host.sh DIR KEYS_DIR
set -euo pipefail
[ $$ -eq 1 ] || { echo "error: this is a part of try.sh; run that" >&2 && exit 2; }
dir=$1 keys=$2

mkdir -p "$dir/root"
mount --bind "$dir/root" "$dir/root"
cd "$dir/root"
mkdir -p dev proc sys run root var/{log/apt,cache/apt/archives/partial,lib/apt/lists/partial}
install -d -m 1777 tmp var/tmp
for link in bin sbin lib lib64; do ln -s "usr/$link" "$link"; done
for path in usr etc var/lib/dpkg; do
    mkdir -p "$path" "$dir/upper/$path" "$dir/work/$path"
    mount -t overlay overlay -o "lowerdir=/$path,upperdir=$dir/upper/$path,workdir=$dir/work/$path" "$path"
done

# What is the machine's, the kernel's settings and its devices, is read-only or absent.
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
mount -t tmpfs -o mode=755 tmpfs dev
for device in null zero full random urandom tty; do cp -a "/dev/$device" dev; done
mkdir dev/pts
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx

# None of the machine's services starts.
rm -rf "$dir"/root/etc/systemd/system/* "$dir"/root/usr/lib/systemd/{system/*.wants,system-generators}
rm -f etc/fstab etc/machine-id
systemd-id128 new > etc/machine-id
usermod --prefix "$dir/root" --password '*' root
install -D -m 0600 "$keys/client.pub" root/.ssh/authorized_keys
install -m 0600 "$keys/$(basename "$dir")" etc/ssh/try_key
cat > etc/ssh/try_config << 'CONFIG'
HostKey /etc/ssh/try_key
AuthenticationMethods publickey
PermitRootLogin prohibit-password
Subsystem sftp internal-sftp
CONFIG
cat > etc/systemd/system/try.service << 'UNIT'
[Unit]
Wants=systemd-journald.service dbus.socket multi-user.target
[Service]
RuntimeDirectory=sshd
ExecStart=/usr/sbin/sshd -D -e -f /etc/ssh/try_config
UNIT

mkdir old
pivot_root . old
umount --lazy /old
exec setpriv --bounding-set -sys_module,-sys_time,-sys_rawio,-sys_boot,-syslog \
    env -i container=angelfish-try /usr/lib/systemd/systemd --unit try.service
