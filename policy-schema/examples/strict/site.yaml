# In strict mode nothing is allowed until a rule says so. `always` holds what any shell needs.
version: 1
organisation: example-bank
serial: 2
timezone: Australia/Adelaide
mode: strict

governed:
  groups: [token-users]

zones:
  intranet: [10.20.0.0/16, "fd00:20::/32"]

resources:
  finance-share: { paths: [/srv/finance] }
  hr-share: { paths: [/srv/hr] }

always:
  - allow: [read, exec]
    paths: [/usr]
  - allow: read
    paths: [/etc, /dev, /proc, /sys, /run, /var/lib, /var/cache]
  - allow: write
    paths: [/dev, /proc, /run, /sys/fs/cgroup/user.slice]
  - allow: [read, write]
    paths: ["~", /tmp, /var/tmp]
  - allow: socket
    family: [unix, netlink, inet, inet6]
  - allow: connect
    to: [10.20.0.53]
    ports: [53]

without-token:
  - allow: connect
    to: [loopback]
