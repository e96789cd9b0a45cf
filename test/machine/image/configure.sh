#!/bin/bash
# Turns a Debian tree that has the package into the bank's workstation. Runs inside the tree.
set -euo pipefail

echo workstation >/etc/hostname
printf '127.0.0.1 localhost workstation\n::1 localhost\n' >/etc/hosts
printf 'nameserver 10.20.0.53\noptions timeout:2 attempts:1\n' >/etc/resolv.conf
echo '/dev/vda / ext4 noatime,noinit_itable 0 0' >/etc/fstab
systemd-machine-id-setup 2>/dev/null
printf '%s\n' vhci-hcd usbhid hid-generic >/etc/modules-load.d/lab.conf
rm -rf /usr/sbin/policy-rc.d /var/lib/apt/lists/* /var/log/journal
# Directory accounts are for the tests that start a directory.
sed -i 's/ ldap\b//' /etc/nsswitch.conf

groupadd --gid 2000 token-users
uid=1001
for user in teller contractor manager officer visitor; do
  useradd --create-home --shell /bin/bash --uid $((uid++)) "$user"
  [ "$user" = visitor ] || usermod --append --groups token-users "$user"
done
# A script has no use for greetings.
sed -i -E "/pam_(motd|lastlog|mail)\.so/d" /etc/pam.d/login
# Each password is the user's name. The hash is one that an emulated processor checks quickly.
for user in root teller contractor manager officer visitor; do echo "$user:$user"; done |
  chpasswd --crypt-method SHA512 --sha-rounds 1000

mkdir -p /srv/finance/public /srv/hr /lab/{tokens,job,tools}
echo 'Ledger: 1,204 accounts, all in balance.' >/srv/finance/ledger.txt
echo 'Rates: savings 4.10%, home loans 6.25%.' >/srv/finance/public/rates.txt
echo 'Staff: teller, manager, officer.' >/srv/hr/staff.txt
chmod -R a+rwX /srv/finance /srv/hr

# libccid drives only the readers that it lists.
sed -i -e '/<key>ifdVendorID</{n;a <string>0x1209</string>' -e '}' \
  -e '/<key>ifdProductID</{n;a <string>0x0001</string>' -e '}' \
  -e '/<key>ifdFriendlyName</{n;a <string>PULSE simulated token</string>' -e '}' /etc/libccid_Info.plist

# Compiling these would double the time to boot. The profile of cupsd stays, since PULSE has to work within it.
rm -f /etc/apparmor.d/{usr.bin.*,lsb_release,nvidia_modprobe}

rm /tmp/pulse-mac.deb
ln /usr/lib/pulsed/bin/node /usr/local/bin/node
# The package installs without its module if it must. The lab may not.
ls /lib/modules/*/updates/dkms/pulsek.ko* || { cat /var/lib/dkms/pulsek/*/build/make.log && exit 1; }

# Tests start the servers that they need, and nothing wakes on a timer.
rm -f /etc/rc?.d/S*{slapd,nslcd,cups,nfs,rpcbind,x11}* /etc/cron.d/* /etc/cron.daily/* /etc/update-motd.d/*
rm -f /etc/systemd/system/*.wants/{*.timer,cups*,nfs*,rpc*,e2scrub*,dnsmasq*,getty*,remote-fs*,systemd-pstore*}
systemctl --quiet mask getty-static.service serial-getty@{ttyS0,hvc0}.service systemd-tmpfiles-clean.timer \
  ldconfig.service systemd-{hwdb-update,journal-catalog-update,sysusers,binfmt,update-done,firstboot}.service \
  dev-hugepages.mount proc-sys-fs-binfmt_misc.automount
systemctl --quiet enable lab-agent.service lab-network.service lab-dns.service lab-host@{intranet,internet}.service
systemctl --quiet set-default multi-user.target
