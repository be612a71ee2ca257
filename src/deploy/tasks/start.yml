---
- name: Write the flags for the next start
  ansible.builtin.copy:
    content: |
      ANGELFISH_FLAGS={{ run_flags | quote }}
      {% for name, path in guard_files.items() if path %}
      ANGELFISH_{{ name }}={{ path | quote }}
      {% endfor %}
    dest: /etc/default/angelfish
    mode: "0644"

- name: Start the validator, now and at boot
  ansible.builtin.systemd:
    name: angelfish
    state: started
    enabled: true
    daemon_reload: true
