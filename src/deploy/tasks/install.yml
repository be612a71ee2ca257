---
- name: Check the package's name
  ansible.builtin.assert:
    that: angelfish_package | default('') is search('[.](deb|tar[.]gz)$')
    fail_msg: Give -e angelfish_package=FILE, the full path of the .deb or the tarball that './build.sh package' makes.
    quiet: true

- name: Install the .deb
  when: angelfish_package.endswith('.deb')
  block:
    - name: Copy the .deb
      ansible.builtin.copy:
        src: "{{ angelfish_package }}"
        dest: /var/cache/angelfish.deb
        mode: "0644"

    # Two builds may have one version, so the files decide.
    - name: Install it, unless its files are in place
      ansible.builtin.shell:
        cmd: |
          set -o pipefail
          if ! dpkg-query --show --showformat '${Status}' angelfish | grep -q 'ok installed' ||
              ! dpkg-deb --fsys-tarfile /var/cache/angelfish.deb | tar --compare --directory / ./usr/bin ./usr/lib; then
              apt-get install --yes --reinstall --allow-downgrades /var/cache/angelfish.deb && echo changed
          fi
        executable: /bin/bash
      environment:
        DEBIAN_FRONTEND: noninteractive
      register: deb
      changed_when: "'changed' in deb.stdout_lines"

- name: Install the tarball
  when: angelfish_package.endswith('.tar.gz')
  block:
    - name: Unpack it into /usr/local  # noqa: risky-file-permissions
      ansible.builtin.unarchive:
        src: "{{ angelfish_package }}"
        dest: /usr/local
        extra_opts: [--strip-components=1]

    - name: Make the user
      ansible.builtin.command: systemd-sysusers angelfish.conf
      register: sysusers
      changed_when: "'Creating' in sysusers.stderr"

    - name: Make its directory
      ansible.builtin.file:
        path: /var/lib/angelfish
        state: directory
        owner: angelfish
        group: angelfish
        mode: "0700"
