version: 1
name: officer
description: Security officers. The intranet, and no more of the bank's than anyone else.

rules:
  - allow: connect
    to: [intranet, loopback]

tests:
  - { connect: "10.20.0.10:443", expect: allow }
  - { connect: "203.0.113.10:443", expect: deny }
  - { read: /srv/hr/staff.txt, expect: deny }
