version: 1
name: branch
description: The most that a branch's security officer may grant. HR records are never open without a question.

rules:
  - allow: connect
    to: [anywhere, floor-printer, hr-server]
  - allow: [read, write]
    paths: [finance-share]
  - ask: read
    paths: [hr-share]

tests:
  - { write: /srv/finance/ledger.txt, expect: allow }
  - { read: /srv/hr/staff.txt, expect: ask }
  - { write: /srv/hr/staff.txt, expect: deny }
