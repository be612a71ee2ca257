---
# Waits until this validator is linked to all others, signs, and has commit number at_least. Leaves its state in status.
- name: Wait until the validator is in step
  block:
    - name: Wait for its links and commits
      ansible.builtin.uri:
        url: "{{ http_url }}/v1/status"
        use_proxy: false
      register: status
      until: >-
        status.json is defined and status.json.peers_connected == status.json.committee_size - 1
        and not (status.json.catching_up or status.json.recovering or status.json.stopped_signing)
        and status.json.commit_index >= at_least | default(1) | int
      retries: "{{ wait_seconds }}"
      delay: 1

    - name: Wait until it is fit to serve
      ansible.builtin.uri:
        url: "{{ http_url }}/healthz"
        use_proxy: false
      register: health
      until: health.status == 200
      retries: "{{ wait_seconds }}"
      delay: 1
  rescue:
    - name: Stop, since the validator is not in step
      ansible.builtin.fail:
        msg: >-
          {{ inventory_hostname }} is down, behind or not linked to every other validator
          ({{ health.json.error | default(status.json.waiting_for) | default('it names no cause', true) }}).
          Read 'journalctl -u angelfish' there, and check that each validator runs and that its UDP port is open to the others.
