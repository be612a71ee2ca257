---
# Loads every validator at once from its own host, and writes report.json and report.txt on this machine.
- name: Load the committee
  hosts: validators
  gather_facts: false
  any_errors_fatal: true
  vars_files: [settings.yml]
  vars:
    everyone: "{{ ansible_play_hosts_all | map('extract', hostvars) | list }}"
    common_commit: "{{ everyone | map(attribute='after.stdout') | map('from_json') | map(attribute='commit_index') | max }}"
    report: "{{ lookup('template', 'report.json.j2', convert_data=false) | from_json }}"
  tasks:
    - name: Check that all hosts can start at once
      ansible.builtin.assert:
        that: ansible_forks >= ansible_play_hosts_all | length
        fail_msg: There are fewer forks than hosts. Give --forks {{ ansible_play_hosts_all | length }}.
        quiet: true

    - name: Read the state before the load
      ansible.builtin.command: "{{ plain_status }} {{ client_flags }}"
      changed_when: false
      register: before

    - name: Run the load
      ansible.builtin.shell:
        cmd: >-
          date +%s.%N && angelfish load --json --to {{ client_address | quote }} --rate {{ load_rate | quote }}
          --size {{ load_size | quote }} --duration {{ load_duration | quote }} --warm-up {{ load_warm_up | quote }}
          {{ client_flags }}
      register: load
      changed_when: true
      when: not vote_only

    - name: Read the state after the load
      ansible.builtin.command: "{{ plain_status }} {{ client_flags }}"
      changed_when: false
      register: after

    - name: Read the chain hash of one commit that follows all receipts
      ansible.builtin.command: >-
        timeout {{ wait_seconds }} angelfish tail --json --to {{ client_address | quote }} --from {{ common_commit }} --limit 1
        {{ client_flags }}
      changed_when: false
      register: common

    - name: Write the report  # noqa: run-once
      run_once: true
      delegate_to: localhost
      become: false
      block:
        - name: Make the report's directory
          ansible.builtin.file:
            path: "{{ report_dir }}"
            state: directory
            mode: "0755"

        - name: Write report.json
          ansible.builtin.copy:
            content: "{{ report | to_nice_json(indent=2, sort_keys=false) }}\n"
            dest: "{{ report_dir }}/report.json"
            mode: "0644"

        - name: Write report.txt
          ansible.builtin.template:
            src: report.txt.j2
            dest: "{{ report_dir }}/report.txt"
            mode: "0644"

        - name: Show the summary
          ansible.builtin.debug:
            msg: "{{ lookup('file', report_dir ~ '/report.txt').splitlines() }}"

        - name: Check that all was committed, in one order
          ansible.builtin.assert:
            that: report.logs_agree and report.committed_tx == report.sent_tx
            fail_msg: Receipts are missing or the logs differ. Read {{ report_dir }}/report.txt, and each host's journal.
            quiet: true
