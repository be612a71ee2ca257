---
# What the playbooks share. Set any angelfish_ variable in the inventory or with -e; its default stands here.
node_dir: /var/lib/angelfish/node
peer_host: "{{ angelfish_host | default(ansible_host) | default(inventory_hostname) }}"
peer_port: "{{ angelfish_port | default(7000) }}"
peer_address: "{{ '[' ~ peer_host ~ ']' if ':' in peer_host else peer_host }}:{{ peer_port }}"
peer_listen: "{{ angelfish_peer_listen | default('') }}"
client_listen: "{{ angelfish_client_listen | default('127.0.0.1:' ~ (peer_port | int + 1)) }}"
http_listen: "{{ angelfish_http_listen | default('127.0.0.1:' ~ (peer_port | int + 2)) }}"
stake: "{{ angelfish_stake | default(1) }}"
vote_only: "{{ angelfish_vote_only | default(false) | bool }}"
run_flags: "{{ angelfish_flags | default('') }}"
committee_flags: "{{ angelfish_committee_flags | default('') }}"
change_flags: "{{ angelfish_change_flags | default('') }}"
guard_files:
  TLS_CERTIFICATE: "{{ angelfish_tls_certificate | default('') }}"
  TLS_KEY: "{{ angelfish_tls_key | default('') }}"
  TLS_CLIENT_CA: "{{ angelfish_tls_client_ca | default('') }}"
  ACCESS: "{{ angelfish_access | default('') }}"
client_flags: "{{ angelfish_client_flags | default('--tls' if guard_files.TLS_CERTIFICATE else '') }}"
wait_seconds: "{{ angelfish_wait | default(300) }}"

load_rate: "{{ angelfish_rate | default(1000) }}"
load_size: "{{ angelfish_size | default(512) }}"
load_duration: "{{ angelfish_duration | default(10) }}"
load_warm_up: "{{ angelfish_warm_up | default(2) }}"
report_dir: "{{ angelfish_report | default(playbook_dir ~ '/../../artifacts/report') | realpath }}"

# A host reaches a port that listens on every address through loopback.
client_address: "{{ client_listen | replace('0.0.0.0:', '127.0.0.1:') | replace('[::]', '[::1]') }}"
http_address: "{{ http_listen | replace('0.0.0.0:', '127.0.0.1:') | replace('[::]', '[::1]') }}"

# A validator that has not been restarted since it was given TLS still answers in plain.
plain_status: "angelfish status --json --to {{ http_address | quote }}"
status_command: "{{ plain_status }} {{ client_flags ~ ' || ' ~ plain_status if client_flags else '' }}"
