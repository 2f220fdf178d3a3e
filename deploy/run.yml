# SPDX-License-Identifier: GPL-3.0-or-later
# Runs every node at once, and collects the logs. See docs/testbed.md.
#   ansible-playbook -i inventory.yml deploy/run.yml -e array=lab.yml -e seconds=60
- name: Run the array
  hosts: dpasync
  gather_facts: false
  vars:
    # Play variables would override the inventory's, so the defaults have names of their own.
    the_node: "{{ node | default(inventory_hostname) }}"
    the_seconds: "{{ seconds | default(60) }}"
    the_program: "{{ program | default('dpasync') }}"
    here: "{{ lookup('env', 'PWD') }}"
    array_path: "{{ [here, array | expanduser] | path_join }}"
    key_file: "{{ ((lookup('file', array_path) | from_yaml).network | default({}, true)).key_file | default('') }}"
    # A key with a path of its own is taken to be on the hosts already.
    copies_key: "{{ key_file != '' and key_file == key_file | basename }}"
    grace_s: 120
  tasks:
    - name: Name this run
      ansible.builtin.set_fact:
        run_name: "{{ now(utc=true, fmt='%Y%m%dT%H%M%SZ') }}"
      run_once: true

    - name: Make its folder on each host
      ansible.builtin.file:
        path: "{{ [folder | default('~/dpasync-runs'), run_name, inventory_hostname] | path_join }}"
        state: directory
        mode: "0700"
      register: made

    - name: Copy the array file and the key
      ansible.builtin.copy:
        src: "{{ item }}"
        dest: "{{ made.path }}/"
        mode: "0600"
      diff: false
      loop: "{{ [array_path] + ([[array_path | dirname, key_file] | path_join] if copies_key else []) }}"

    # In the background, so that Ansible's forks do not limit how many run. timeout sends SIGTERM,
    # which a node takes as a request to stop.
    - name: Start every node
      ansible.builtin.shell:
        cmd: >-
          exec timeout --kill-after=30 {{ the_seconds | float + grace_s }}
          {{ command | map('quote') | join(' ') }} >result.json 2>node.log
        chdir: "{{ made.path }}"
      vars:
        command: >-
          {{ launcher | default([]) + [the_program, 'run', './' ~ array_path | basename,
          '--node=' ~ the_node, '--seconds=' ~ the_seconds | float, '--json']
          + options | default([]) }}
      async: "{{ the_seconds | float | int + 2 * grace_s }}"
      poll: 0
      register: started

    - name: Wait for them
      ansible.builtin.async_status:
        jid: "{{ started.ansible_job_id }}"
      register: ended
      until: ended.finished
      retries: "{{ (the_seconds | float | int + 2 * grace_s) // 2 }}"
      delay: 2
      failed_when: false

    - name: Collect the logs and results
      ansible.builtin.fetch:
        src: "{{ made.path }}/{{ item }}"
        dest: "{{ [here, logs | default('logs') | expanduser, run_name, inventory_hostname] | path_join }}/"
        flat: true
      loop: [node.log, result.json]
      register: fetched

    # The last node to stop has lost its neighbours by then, and exits 1, so go by the lock time.
    - name: Check that each node ran and locked
      ansible.builtin.assert:
        that:
          - ended.rc | default(-1) in [0, 1]
          - lookup('file', fetched.results[1].dest) is search('"lock_time_s":\\s[0-9]')
        fail_msg: "node {{ the_node }} did not lock: see {{ fetched.results[0].dest }}"
        quiet: true
