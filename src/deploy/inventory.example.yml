---
# Members are numbered in this order. settings.yml lists the variables.
validators:
  hosts:
    alpha:
      ansible_host: alpha.example.org
    beta:
      ansible_host: beta.example.org
    gamma:
      ansible_host: gamma.example.org
      angelfish_host: gamma.peers.example.org
    delta:
      ansible_host: delta.example.org
      angelfish_flags: --cores 2,3
  vars:
    ansible_user: root
