---
# Installs Angelfish, makes the keys and the committee if there are none, and starts what is not running.
- name: Deploy a committee
  hosts: validators
  become: true
  gather_facts: false
  any_errors_fatal: true
  vars_files: [settings.yml]
  vars:
    everyone: "{{ ansible_play_hosts_all | map('extract', hostvars) | list }}"
    committees: "{{ everyone | map(attribute='old_committee') | selectattr('content', 'defined') | map(attribute='content') }}"
  tasks:
    - name: Look for a committee file
      ansible.builtin.slurp:
        src: "{{ node_dir }}/committee.json"
      register: old_committee
      failed_when: old_committee is failed and 'not found' not in old_committee.msg

    - name: Look for keys
      ansible.builtin.stat:
        path: "{{ node_dir }}/member.json"
      register: old_member

    - name: Refuse to make a committee of some of the hosts
      ansible.builtin.assert:
        that: old_committee.content is defined or ansible_play_hosts_all | length == groups.validators | length
        fail_msg: This host has no committee file yet, so all validators are needed. Run this without --limit.
        quiet: true

    - name: Refuse to add a member
      ansible.builtin.assert:
        that: old_member.stat.exists or not committees
        fail_msg: >-
          There is a committee, and this host has no keys in {{ node_dir }}. Let it join with change.yml, or
          restore that directory and start the validator with --recover.
        quiet: true

    - name: Install Angelfish
      ansible.builtin.import_tasks: tasks/install.yml

    - name: Make the keys
      ansible.builtin.import_tasks: tasks/keys.yml

    - name: Read the public member file
      ansible.builtin.slurp:
        src: "{{ node_dir }}/member.json"
      register: member
      when: not committees

    - name: Make the committee file on the first host  # noqa: run-once
      ansible.builtin.shell:
        cmd: |
          set -euo pipefail
          work=$(mktemp -d)
          trap 'rm -r "$work"' EXIT
          members=()
          while read -r host member; do
              base64 --decode <<< "$member" > "$work/$host.member.json"
              members+=("$work/$host.member.json")
          done
          angelfish committee --out "$work/committee.json" {{ committee_flags }} "${members[@]}" >&2
          base64 --wrap 0 "$work/committee.json"
        stdin: |-
          {% for host in groups.validators %}{{ host }} {{ hostvars[host].member.content }}
          {% endfor %}
        stdin_add_newline: false
        executable: /bin/bash
      environment:
        PATH: /usr/local/bin:/usr/bin:/bin
      register: new_committee
      run_once: true
      changed_when: true
      when: not committees

    - name: Hand out the committee file
      ansible.builtin.copy:
        content: "{{ (committees[0] if committees else new_committee.stdout) | b64decode | string }}"
        dest: "{{ node_dir }}/committee.json"
        owner: angelfish
        group: angelfish
        mode: "0644"
      when: old_committee.content is not defined

    - name: Start the validator
      ansible.builtin.import_tasks: tasks/start.yml

    # Links are made only within one chain id, so this also shows that all have the same committee.
    - name: Wait for the committee
      ansible.builtin.import_tasks: tasks/in-step.yml
