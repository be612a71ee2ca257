#!/usr/bin/env bash
# Tests the playbooks over SSH on four hosts that are namespaces, each with its own systemd and sshd. Two get the .deb
# and two the tarball. It deploys twice, loads, restarts in turn, fills a disk, turns TLS on, changes the committee, and looks
# for every receipt.
# usage: src/deploy/try.sh [PACKAGES_DIR=artifacts/packages]
# Run it as root on Debian, after ./build.sh package. It needs ansible-core, openssh-server, systemd, iproute2, openssl and jq.
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export PATH=$PATH:/usr/sbin:/sbin
hosts=(1 2 3 4)

fail() {
    echo "error: $*" >&2
    exit 1
}

step() { printf '\n== %s (%d s)\n' "$1" "$SECONDS"; }

# Runs the command once a second until it succeeds, for a minute at most.
eventually() {
    for _ in {1..60}; do
        "${@:2}" > /dev/null 2>&1 && return 0
        sleep 1
    done
    fail "$1"
}

# The test runs in a process namespace, so all that it starts ends with it, and in a network that has no way out.
isolate() {
    [ "$(id -u)" -eq 0 ] || fail "run this as root, which the hosts' mounts and cgroups need"
    for tool in ansible-playbook sshd ssh systemctl ip openssl jq; do
        command -v "$tool" > /dev/null ||
            fail "$tool is missing; run: apt-get install ansible-core openssh-server systemd iproute2 openssl jq"
    done
    packages=$(realpath -m "${1:-$here/../../artifacts/packages}")
    compgen -G "$packages/angelfish_*.deb" > /dev/null || fail "$packages has no .deb; run ./build.sh package"
    cgroup=$(findmnt --types cgroup2 --first-only --noheadings --output TARGET) || fail "mount a cgroup2 file system first"
    cgroup=$(mktemp -d "$cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)/angelfish-try.XXXXXX")
    work=$(mktemp -d "${TMPDIR:-/var/tmp}/angelfish-try.XXXXXX")
    trap remove EXIT
    export packages cgroup work
    unshare --net --mount --pid --fork --kill-child --mount-proc "$0" --inside &
    inside=$!
    wait "$inside"
    inside=
}

remove() {
    [ -z "${inside:-}" ] || kill -KILL "$inside" 2> /dev/null || true
    eventually "the hosts have not ended; remove $cgroup and $work" grep -qx 'populated 0' "$cgroup/cgroup.events"
    find "$cgroup" -depth -type d -delete
    rm -rf --one-file-system "$work"
}

boot() {
    mount -t tmpfs tmpfs /run
    ip link set lo up
    ip link add hosts up type bridge
    ip address add 192.0.2.100/24 dev hosts
    mkdir keys
    ssh-keygen -q -t ed25519 -N '' -f keys/client
    for i in "${hosts[@]}"; do
        ip netns add "host$i"
        ip link add "host$i" up master hosts type veth peer eth0 netns "host$i"
        ip -n "host$i" address add "192.0.2.$i/24" dev eth0
        ip -n "host$i" link set eth0 up
        ip -n "host$i" link set lo up
        ssh-keygen -q -t ed25519 -N '' -f "keys/host$i"
        echo "192.0.2.$i $(cat "keys/host$i.pub")" >> known_hosts
        mkdir "$cgroup/host$i"
        (
            echo 0 > "$cgroup/host$i/cgroup.procs"
            exec nsenter "--net=/run/netns/host$i" setsid unshare --mount --pid --ipc --uts --cgroup --fork \
                "$here/try-host.sh" "$work/host$i" "$work/keys"
        ) < /dev/null >&2 &
    done
    cat > ssh_config << CONFIG
User root
IdentityFile $work/keys/client
IdentitiesOnly yes
UserKnownHostsFile $work/known_hosts
BatchMode yes
ConnectTimeout 10
ControlMaster auto
ControlPersist 10m
ControlPath /run/ssh-%h
CONFIG
    cat > inventory << INVENTORY
[validators]
host1 ansible_host=192.0.2.1 angelfish_package=$(echo "$packages"/angelfish_*.deb)
host2 ansible_host=192.0.2.2 angelfish_package=$(echo "$packages"/angelfish_*.deb) angelfish_peer_listen=0.0.0.0:7000
host3 ansible_host=192.0.2.3 angelfish_package=$(echo "$packages"/angelfish-*.tar.gz) angelfish_flags="--linger 1ms"
host4 ansible_host=192.0.2.4 angelfish_package=$(echo "$packages"/angelfish-*.tar.gz)
[validators:vars]
ansible_user=root
ansible_python_interpreter=/usr/bin/python3
angelfish_wait=60
INVENTORY
    for i in "${hosts[@]}"; do eventually "host$i did not boot; its errors are above" on "$i" true; done
    tar --extract --strip-components 1 --file "$packages"/angelfish-*.tar.gz
}

on() { ssh -n -F "$work/ssh_config" "192.0.2.$1" "${@:2}"; }

# The client ports are on each host's loopback.
client() { timeout 30 nsenter "--net=/run/netns/host$1" bin/angelfish "${@:2}"; }

unit() { on "$1" systemctl show --value --property "$2" angelfish; }

units() { for i in "${hosts[@]}"; do unit "$i" "$1"; done; }

play() {
    ANSIBLE_CONFIG=$here/ansible.cfg ANSIBLE_HOME=$work/ansible \
        ANSIBLE_SSH_ARGS="-F $work/ssh_config -o ControlPath=/run/ssh-%h" \
        ansible-playbook --inventory inventory "$here/$1" "${@:2}" < /dev/null > play.log 2>&1
}

must_play() {
    if ! play "$@"; then
        cat play.log >&2
        for i in "${hosts[@]}"; do on "$i" journalctl --lines 10 --unit angelfish >&2; done
        fail "$1 failed; its output and the hosts' journals are above"
    fi
    grep ' ok=' play.log
}

must_refuse() {
    if play "${@:2}" || ! grep -q "$1" play.log; then
        cat play.log >&2
        fail "$2 should have stopped with '$1'"
    fi
    echo "$2 stopped with '$1'"
}

# Sends 20 transactions named after $1 to each host, and notes those with a receipt. A host that is down gives none.
submit() {
    for i in "${hosts[@]}"; do
        { seq --format "$1-host$i-%g" 20 | client "$i" submit --json --to 127.0.0.1:7001 2> /dev/null || true; } |
            jq -c --arg name "$1-host$i" '.receipts | to_entries[] | .value + {text: "\($name)-\(.key + 1)"}' >> receipts
    done
}

# Prints how many of the receipts on standard input do not point at their transaction in the output $1.
lost() {
    jq --slurp --slurpfile log "$1" 'INDEX($log[]; .index) as $commits
        | map(select($commits["\(.commit)"].transactions[.position] != (.text | @base64))) | length'
}

check_receipts() {
    local last count
    last=$(jq --slurp 'map(.commit) | max' receipts)
    for i in "${hosts[@]}"; do
        client "$i" tail --json --to 127.0.0.1:7001 --from 1 --limit "$last" > output
        count=$(lost output < receipts)
        echo "host$i: $count of $(wc -l < receipts) receipts lost"
        [ "$count" -eq 0 ] || fail "host$i's log breaks the promise of $count receipts"
    done
    [ "$(head -n 1 receipts | jq '.position += 1' | lost output)" -eq 1 ] || fail "the check accepts a wrong receipt"
}

# Each host makes its own certificate and token, for the user who runs the playbooks there.
# shellcheck disable=SC2016
guard() {
    on "$1" 'set -e; mkdir /etc/angelfish; cd /etc/angelfish
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=node -keyout node.key -out node.pem \
            -addext subjectAltName=IP:127.0.0.1 2> /dev/null
        chown angelfish node.key; openssl rand -hex 32 > token
        jq -n --arg hash "$(tr -d "\n" < token | sha256sum | cut -c 1-64)" \
            "{version: 1, clients: [{name: \"ops\", rights: \"submit,follow,monitor\", token_sha256: \$hash}]}" > access.json'
}

has_restarted() { [ "$(unit "$1" NRestarts)" -ge 2 ]; }

run() {
    cd "$work"
    step "Booting four hosts"
    boot

    step "Deploying"
    must_refuse 'without --limit' deploy.yml --limit host1
    must_play deploy.yml
    submit before
    [ "$(wc -l < receipts)" -eq 80 ] || fail "a new committee gave $(wc -l < receipts) receipts for 80 transactions"

    step "Deploying again"
    units InvocationID > started
    must_play deploy.yml
    ! grep ' changed=[1-9]' play.log || fail "the second deployment changed something"
    units InvocationID | cmp -s - started || fail "the second deployment restarted a validator"

    step "Loading"
    must_play load.yml -e "angelfish_rate=500 angelfish_duration=3 angelfish_warm_up=1 angelfish_report=$work/report"
    cat report/report.txt
    jq -e '.logs_agree and .committed_tx > 7000 and (.hosts | length) == 4' report/report.json > /dev/null ||
        fail "the report lacks some of the 8,000 transactions: $(cat report/report.json)"

    step "Restarting in turn, while submitting"
    for batch in {1..1000}; do
        [ ! -e restarted ] || break
        submit "during$batch"
        sleep 0.2
    done &
    local submitter=$!
    must_play restart.yml
    touch restarted
    wait "$submitter"
    grep -q during receipts || fail "no transaction got a receipt during the restarts"
    ! units InvocationID | grep -Fxf started || fail "a validator was not restarted"
    for i in "${hosts[@]}"; do unit "$i" ActiveExitTimestampMonotonic && unit "$i" ActiveEnterTimestampMonotonic; done |
        sort --numeric-sort --check || fail "two validators were down at once"
    check_receipts

    step "Filling host4's disk"
    on 4 'systemctl stop angelfish && cp -a /var/lib/angelfish /run/moved &&
        mount -t tmpfs -o size=256M tmpfs /var/lib/angelfish && cp -aT /run/moved /var/lib/angelfish && systemctl start angelfish'
    on 4 'cat /dev/zero > /var/lib/angelfish/filler 2> /dev/null || true'
    client 1 load --to 127.0.0.1:7001 --rate 2000 --size 2048 --duration 3 > /dev/null
    eventually "host4 did not stop and retry on a full disk" has_restarted 4
    on 4 journalctl --unit angelfish --output cat | grep -i error | tail -n 1
    must_refuse 'is down, behind or not linked' restart.yml -e angelfish_wait=1
    on 4 rm /var/lib/angelfish/filler
    eventually "host4 did not go on when there was room" client 4 submit --to 127.0.0.1:7001 room
    submit after
    check_receipts

    step "Turning TLS on"
    for i in "${hosts[@]}"; do guard "$i"; done
    cat >> inventory << INVENTORY
angelfish_tls_certificate=/etc/angelfish/node.pem
angelfish_tls_key=/etc/angelfish/node.key
angelfish_access=/etc/angelfish/access.json
angelfish_client_flags=--ca /etc/angelfish/node.pem --token-file /etc/angelfish/token
INVENTORY
    must_play deploy.yml
    must_play restart.yml
    must_play load.yml -e "angelfish_rate=100 angelfish_duration=1 angelfish_warm_up=0 angelfish_report=$work/report"
    { on 4 angelfish submit --to 127.0.0.1:7001 --ca /etc/angelfish/node.pem hello 2>&1 || true; } |
        grep 'credentials are missing' || fail "host4 did not refuse a client without a token"

    step "Purging host1, and then deploying to it without its keys"
    on 1 dpkg --purge angelfish
    [ "$(unit 1 ActiveState)" = inactive ] || fail "purging left the validator running"
    on 1 'test ! -e /usr/bin/angelfish && rm -r /var/lib/angelfish/node' || fail "purging kept the binary, or took the keys"
    must_refuse 'Let it join with change.yml' deploy.yml

    step "Replacing host1's lost validator, and then removing host4"
    must_play change.yml -e '{"angelfish_change_flags": "--remove 0"}'
    printf '[leaving]\nhost4\n' >> inventory
    must_play change.yml
    [ "$(unit 4 ActiveState)" = inactive ] || fail "host4 still runs"
    on 1 angelfish submit --to 127.0.0.1:7001 --ca /etc/angelfish/node.pem --token-file /etc/angelfish/token changed
    step "All passed"
}

case ${1:-} in
    -h | --help) sed -n '2,/^[^#]/s/^# \?//p' "$0" ;;
    --inside)
        [ $$ -eq 1 ] || fail "--inside is this script's own flag; run it without"
        run
        ;;
    *) isolate "$@" ;;
esac
