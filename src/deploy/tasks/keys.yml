---
- name: Make the keys, which stay on this host
  ansible.builtin.command:
    cmd: >-
      runuser -u angelfish -- angelfish keygen --dir {{ node_dir }} --address {{ peer_address | quote }}
      --stake {{ stake | quote }} --client-listen {{ client_listen | quote }} --http-listen {{ http_listen | quote }}
      {{ '--peer-listen ' ~ peer_listen | quote if peer_listen else '' }} {{ '--vote-only' if vote_only else '' }}
    chdir: /
    creates: "{{ node_dir }}/member.json"
  environment:
    PATH: /usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
