version: 1
organisation: example-bank
serial: 12
timezone: Australia/Adelaide
mode: strict
governed: { users: [teller, 'BANK\ada'], groups: token-users }
zones:
  intranet: [10.20.0.0/16, "fd00:20::/32"]
  partners: [198.51.100.0/24, files.partner.example]
resources:
  hr-server: { addresses: 10.20.0.50 }
  hr-share: { paths: [/srv/hr, /mnt/hr] }
  floor-printer: { addresses: [10.20.0.90], queues: [floor] }
nat64: ["2001:db8:64::/96"]
always:
  - { allow: [read, exec], paths: /usr }
  - { allow: [read, write], paths: "~" }
  - { allow: socket, family: [unix, inet, AF_INET6] }
without-token:
  - { allow: connect, to: loopback }
tokens:
  pin-only: true
  on-removal: none
  makers:
    simulator: |
      -----BEGIN CERTIFICATE-----
      MIICCzCCAbCgAwIBAgIJAWBZIwTmgarjMAoGCCqGSM49BAMCMHcxCzAJBgNVBAYT
      AlpaMRgwFgYDVQQKDA9QVUxTRSBzaW11bGF0b3IxIjAgBgNVBAsMGUF1dGhlbnRp
      Y2F0b3IgQXR0ZXN0YXRpb24xKjAoBgNVBAMMIVBVTFNFIHNpbXVsYXRvciByb290
      IChub3Qgc2VjcmV0KTAgFw0yMDAxMDEwMDAwMDBaGA85OTk5MTIzMTIzNTk1OVow
      dzELMAkGA1UEBhMCWloxGDAWBgNVBAoMD1BVTFNFIHNpbXVsYXRvcjEiMCAGA1UE
      CwwZQXV0aGVudGljYXRvciBBdHRlc3RhdGlvbjEqMCgGA1UEAwwhUFVMU0Ugc2lt
      dWxhdG9yIHJvb3QgKG5vdCBzZWNyZXQpMFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcD
      QgAEBJS9JldgjNDhbD0+fjDOocIISDlEvGmZIDiS1jAQ49w6VYOLPIE346dMjDuN
      TPApt+JP0Riiq/nUBHmmfYxeFqMjMCEwDwYDVR0TAQH/BAUwAwEB/zAOBgNVHQ8B
      Af8EBAMCAQYwCgYIKoZIzj0EAwIDSQAwRgIhAPFdo7qXYZ3eOCPjgfZ9uxMX+oFE
      3cj+a9269jN0WERzAiEAoP+QwxAZmcGljsH7cF3kXQpPGHQiPBBGaoAG5tdehs8=
      -----END CERTIFICATE-----
directory:
  urls: [ldaps://ldap.bank.example, https://pulse.bank.example/]
  base: ou=pulse,dc=bank,dc=example
  poll: 30s
  max-staleness: 3d
  heartbeat: 12h
  login: password
  ca: |
    -----BEGIN CERTIFICATE-----
    MIICCzCCAbCgAwIBAgIJAWBZIwTmgarjMAoGCCqGSM49BAMCMHcxCzAJBgNVBAYT
    AlpaMRgwFgYDVQQKDA9QVUxTRSBzaW11bGF0b3IxIjAgBgNVBAsMGUF1dGhlbnRp
    Y2F0b3IgQXR0ZXN0YXRpb24xKjAoBgNVBAMMIVBVTFNFIHNpbXVsYXRvciByb290
    IChub3Qgc2VjcmV0KTAgFw0yMDAxMDEwMDAwMDBaGA85OTk5MTIzMTIzNTk1OVow
    dzELMAkGA1UEBhMCWloxGDAWBgNVBAoMD1BVTFNFIHNpbXVsYXRvcjEiMCAGA1UE
    CwwZQXV0aGVudGljYXRvciBBdHRlc3RhdGlvbjEqMCgGA1UEAwwhUFVMU0Ugc2lt
    dWxhdG9yIHJvb3QgKG5vdCBzZWNyZXQpMFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcD
    QgAEBJS9JldgjNDhbD0+fjDOocIISDlEvGmZIDiS1jAQ49w6VYOLPIE346dMjDuN
    TPApt+JP0Riiq/nUBHmmfYxeFqMjMCEwDwYDVR0TAQH/BAUwAwEB/zAOBgNVHQ8B
    Af8EBAMCAQYwCgYIKoZIzj0EAwIDSQAwRgIhAPFdo7qXYZ3eOCPjgfZ9uxMX+oFE
    3cj+a9269jN0WERzAiEAoP+QwxAZmcGljsH7cF3kXQpPGHQiPBBGaoAG5tdehs8=
    -----END CERTIFICATE-----
plugins:
  programs: [/usr/bin/pulsectl]
