---
# Waits until this validator is linked to all others, is fit to serve, and has commit number at_least.
- name: Wait until the validator is in step
  vars:
    state: "{{ status.stdout | default('{}', true) | from_json }}"
  block:
    - name: Wait for its links, commits and health
      ansible.builtin.shell: "{{ status_command }}"  # noqa: command-instead-of-shell
      register: status
      changed_when: false
      until: >-
        status.rc == 0 and state.peers_connected == state.committee_size - 1
        and not (state.catching_up or state.recovering or state.stopped_signing)
        and state.commit_index >= at_least | default(1) | int and state.healthy | default(state.waiting_for is none)
      retries: "{{ wait_seconds }}"
      delay: 1
  rescue:
    - name: Stop, since the validator is not in step
      ansible.builtin.fail:
        msg: >-
          {{ inventory_hostname }} is down, behind or not linked to every other validator
          ({{ state.waiting_for | default(status.stderr_lines[0]) | default('it names no cause', true) }}).
          Read 'journalctl -u angelfish' there, and check that each validator runs and that its UDP port is open to the others.
