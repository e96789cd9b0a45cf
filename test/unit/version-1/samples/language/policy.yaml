version: 1
name: everything
description: Every key that a policy can have.
rules:
  - { allow: connect, to: [intranet, partners, floor-printer, "::ffff:9.9.9.9"] }
  - { allow: connect, to: internet, ports: [443, "8000-8100"], protocol: tcp }
  - { deny: connect, to: anywhere, protocol: [icmp, sctp] }
  - { ask: listen, from: [loopback, 10.20.1.0/24], ports: 8080, protocol: udp }
  - { ask: read, paths: hr-share, when: { days: [mon-fri, Sunday], hours: "22:00-06:00" } }
  - { deny: exec, paths: ~/Downloads }
  - allow: write
    paths: [/srv/hr/Überweisungen]
    program: /usr/bin/git
    sha256: 9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08
  - { allow: socket, family: packet, type: SOCK_RAW }
  - { deny: capability, names: [net_raw, CAP_SYS_ADMIN] }
tests:
  - { connect: "10.20.0.10:443", expect: allow }
  - { connect: "[2001:db8::10]:443", protocol: udp, expect: deny }
  - { listen: "10.20.1.7:8080", protocol: udp, expect: ask }
  - { read: /srv/hr/staff.txt, at: "2027-03-01T23:00:00+10:30", expect: ask }
  - { write: /srv/hr/Überweisungen/a, program: /usr/bin/git, expect: allow }
  - { exec: ~/Downloads/installer, expect: deny }
  - { socket: packet, type: raw, expect: allow }
  - { capability: net_raw, expect: deny }
