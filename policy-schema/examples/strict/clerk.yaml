version: 1
name: clerk
description: The intranet and the public rates. Only installed programs run.

rules:
  - allow: connect
    to: [intranet, loopback]
  - allow: read
    paths: [/srv/finance/public]

tests:
  - { exec: /usr/bin/bash, expect: allow }
  - { write: ~/notes.txt, expect: allow }
  - { exec: ~/Downloads/installer, expect: deny }
  - { exec: /tmp/installer, expect: deny }
  - { read: /srv/finance/public/rates.txt, expect: allow }
  - { read: /var/log/wtmp, expect: deny }
  - { socket: packet, type: raw, expect: deny }
  - { capability: net_raw, expect: deny }
