version: 1
name: teller-with-rates
description: Branch staff who also quote exchange rates from one outside service.

rules:
  - allow: connect
    to: [intranet, loopback, floor-printer]
  - allow: connect
    to: [203.0.113.10]
    ports: [80]
  - allow: read
    paths: [/srv/finance/public]
  - allow: read
    paths: [finance-share]
    when: { days: [mon-fri], hours: "08:00-18:00" }

tests:
  - { connect: "203.0.113.10:80", expect: allow }
  - { connect: "203.0.113.11:80", expect: deny }
  - { connect: "10.20.0.50:443", expect: deny }
