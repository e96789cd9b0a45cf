version: 1
name: teller-with-names
description: Branch staff who use the rates service, wherever it is hosted today.

rules:
  - allow: connect
    to: [intranet, loopback, "*.rates.example"]

tests:
  - { connect: "api.rates.example:80", expect: allow }
  - { connect: "evilrates.example:80", expect: deny }
  - { write: removable, expect: deny }
