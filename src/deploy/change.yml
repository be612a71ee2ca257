---
# Changes the committee. Hosts in "validators" that have no committee file join, and hosts in "leaving" leave.
- name: Change the committee
  hosts: validators:leaving
  become: true
  gather_facts: false
  any_errors_fatal: true
  vars_files: [settings.yml]
  vars:
    joins: "{{ not old_committee.stat.exists }}"
    leaves: "{{ 'leaving' in group_names }}"
    everyone: "{{ ansible_play_hosts_all | map('extract', hostvars) | list }}"
    present: "{{ everyone | selectattr('old_committee.stat.exists') | list }}"
    state: "{{ status.stdout | default('{}', true) | from_json }}"
    next_file: "{{ node_dir | dirname }}/next.json"
  environment:
    PATH: /usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
  tasks:
    - name: Look for a committee file
      ansible.builtin.stat:
        path: "{{ node_dir }}/committee.json"
      register: old_committee

    - name: Ask the members where they stand
      ansible.builtin.shell: "{{ status_command }}"  # noqa: command-instead-of-shell
      register: before
      changed_when: false
      when: not joins

    - name: Refuse a host that cannot take part
      ansible.builtin.assert:
        that: present and (not leaves if joins else (before.stdout | from_json).member | default(false))
        fail_msg: >-
          This host is no member, or runs a release that cannot change. Take hosts that have left out of the inventory,
          and upgrade the others with deploy.yml and restart.yml.
        quiet: true

    - name: Prepare the hosts that join
      when: joins
      block:
        - name: Install Angelfish
          ansible.builtin.import_tasks: tasks/install.yml

        - name: Make the keys
          ansible.builtin.import_tasks: tasks/keys.yml

        - name: Read the public member file
          ansible.builtin.slurp:
            src: "{{ node_dir }}/member.json"
          register: member

    - name: Make the next committee's file on a member  # noqa: run-once
      ansible.builtin.shell:
        cmd: |
          set -euo pipefail
          work=$(mktemp -d)
          trap 'rm -r "$work"' EXIT
          flags=()
          {% for host in present if 'leaving' in host.group_names %}
          flags+=(--remove {{ (host.before.stdout | from_json).validator | int }})
          {% endfor %}
          {% for host in everyone if host.member.content is defined %}
          base64 --decode <<< {{ host.member.content | quote }} > "$work/{{ loop.index }}.json"
          flags+=(--add "$work/{{ loop.index }}.json")
          {% endfor %}
          angelfish committee next --dir {{ node_dir }} --out "$work/next.json" "${flags[@]}" {{ change_flags }} >&2
          base64 --wrap 0 "$work/next.json"
        executable: /bin/bash
      delegate_to: "{{ present[0].inventory_hostname }}"
      register: next_committee
      run_once: true
      changed_when: true

    - name: Say what changes  # noqa: run-once
      ansible.builtin.debug:
        var: next_committee.stderr_lines
      run_once: true

    - name: Hand out the file
      ansible.builtin.copy:
        content: "{{ next_committee.stdout | b64decode | string }}"
        dest: "{{ node_dir ~ '/committee.json' if joins else next_file }}"
        owner: angelfish
        group: angelfish
        mode: "0644"

    - name: Start the hosts that join
      ansible.builtin.import_tasks: tasks/start.yml
      when: joins

    - name: Agree to the change
      ansible.builtin.command:
        cmd: runuser -u angelfish -- angelfish committee prepare --dir {{ node_dir }} {{ next_file }}
        chdir: /
      changed_when: true
      when: not joins

    - name: Wait until the new members serve, and those that leave may stop
      ansible.builtin.shell: "{{ status_command }}"  # noqa: command-instead-of-shell
      register: status
      changed_when: false
      until: >-
        status.rc == 0 and state.epoch == (next_committee.stdout | b64decode | from_json).epoch
        and (state.may_stop if leaves else state.healthy)
      retries: "{{ wait_seconds }}"
      delay: 1

    - name: Stop the hosts that have left
      ansible.builtin.systemd:
        name: angelfish
        state: stopped
        enabled: false
      when: leaves
