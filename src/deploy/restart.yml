---
# Restarts the validators one at a time, and stops at the first that does not come back.
- name: Check that the whole committee is well
  hosts: validators
  gather_facts: false
  any_errors_fatal: true
  vars_files: [settings.yml]
  tasks:
    - name: Wait for the committee
      ansible.builtin.import_tasks: tasks/in-step.yml

- name: Restart each validator
  hosts: validators
  become: true
  gather_facts: false
  serial: 1
  any_errors_fatal: true
  vars_files: [settings.yml]
  tasks:
    - name: Check that no other validator has gone meanwhile
      ansible.builtin.import_tasks: tasks/in-step.yml

    - name: Restart the validator
      ansible.builtin.systemd:
        name: angelfish
        state: restarted

    - name: Read how far a peer has come meanwhile
      vars:
        peer: "{{ groups.validators | reject('eq', inventory_hostname) | first | default(inventory_hostname) }}"
      ansible.builtin.shell: "{{ hostvars[peer].status.cmd }}"  # noqa: command-instead-of-shell
      delegate_to: "{{ peer }}"
      changed_when: false
      until: ahead.rc == 0
      retries: 5
      delay: 1
      register: ahead

    - name: Wait until it has passed that peer's commit
      ansible.builtin.import_tasks: tasks/in-step.yml
      vars:
        at_least: "{{ (ahead.stdout | from_json).commit_index + 1 }}"
