#!/bin/bash
# Founds the domain bank.example in /lab/domain, with two controllers that also serve files. Runs inside the tree.
set -euo pipefail
cd /lab/domain
declare -A address=([dc1]=10.20.0.11 [dc2]=10.20.0.12)
base=DC=bank,DC=example
password='the password of the lab'
dc1() { ./controller dc1 "$@"; }

ip link set lo up
for each in "${address[@]}"; do ip address add "$each/16" dev lo; done
mkdir etc authority
printf '%s: files\n' passwd group shadow >etc/nsswitch.conf
echo 'hosts: files dns' >>etc/nsswitch.conf
echo '127.0.0.1 localhost' >etc/hosts
for name in dc1 dc2; do
  echo "${address[$name]} $name.bank.example $name" >>etc/hosts
  echo "nameserver ${address[$name]}" >>etc/resolv.conf
done

openssl req -x509 -newkey rsa:2048 -noenc -days 3650 -subj '/CN=Example Bank CA' \
  -keyout authority/ca.key -out authority/ca.pem

configure() {
  local name=$1 folder=$1/etc/samba
  mkdir -p "$folder"
  # It has the names and uses of a certificate from Windows' template "Kerberos Authentication".
  openssl req -x509 -CA authority/ca.pem -CAkey authority/ca.key -newkey rsa:2048 -noenc -days 3650 \
    -subj "/CN=$name.bank.example" -addext basicConstraints=CA:false -addext keyUsage=digitalSignature,keyEncipherment \
    -addext extendedKeyUsage=serverAuth,clientAuth,pkInitKDC \
    -addext "subjectAltName=DNS:$name.bank.example,DNS:bank.example,DNS:BANK" -keyout "$folder/kdc.key" -out "$folder/kdc.pem"
  cat >"$folder/krb5.conf" <<KERBEROS
[libdefaults]
default_realm = BANK.EXAMPLE
[kdc]
enable-pkinit = yes
pkinit_identity = FILE:/etc/samba/kdc.pem,/etc/samba/kdc.key
pkinit_anchors = FILE:/lab/domain/authority/ca.pem
pkinit_principal_in_certificate = yes
KERBEROS
  cat >"$folder/smb.conf" <<SAMBA
[global]
server role = active directory domain controller
realm = BANK.EXAMPLE
workgroup = BANK
netbios name = ${name^^}
interfaces = ${address[$name]}/16
bind interfaces only = yes
# Left out are NetBIOS, and the chores that start Python, which takes an emulated processor many seconds.
server services = s3fs rpc ldap cldap kdc drepl winbindd dns
prefork children = 1
tls enabled = no
load printers = no
disable spoolss = yes
dreplsrv:notify_interval = 2
[sysvol]
path = /var/lib/samba/sysvol
read only = no
[netlogon]
path = /var/lib/samba/sysvol/bank.example/scripts
read only = no
SAMBA
}

# share CONTROLLER NAME
share() {
  install -d -m 777 "shares/$2"
  printf '[%s]\npath = /lab/domain/shares/%s\nread only = no\nmsdfs root = yes\n' "$2" "$2" >>"$1/etc/samba/smb.conf"
}

start() {
  ./controller "$1" samba --foreground &
  for _ in {1..120}; do
    smbclient -N -L "${address[$1]}" &>/dev/null && return
    sleep 0.5
  done
  cat "$1"/var/log/samba/log.* && return 1
}

configure dc1
dc1 samba-tool domain provision --realm=BANK.EXAMPLE --domain=BANK --host-name=dc1 --host-ip="${address[dc1]}" \
  --adminpass="A1 $password"
dc1 samba-tool domain passwordsettings set --complexity=off --max-pwd-age=0 --min-pwd-length=0
dc1 samba-tool user setpassword Administrator --newpassword=administrator

# Each password is the user's name. alice is governed through a group within a group, and carol not yet.
for user in Alice bob carol olivia; do dc1 samba-tool user create $user ${user,,} --mail-address=mail.$user@bank.example; done
for group in 'Token Holders' Tellers 'Security Officers'; do dc1 samba-tool group add "$group"; done
dc1 samba-tool group addmembers Tellers Alice
dc1 samba-tool group addmembers 'Token Holders' Tellers,bob
dc1 samba-tool group addmembers 'Security Officers' olivia

dc1 samba-tool ou add "OU=pulse,$base"
officers=$(dc1 samba-tool group show 'Security Officers' | sed -n 's/^objectSid: //p')
dc1 samba-tool dsacl set --objectdn="OU=pulse,$base" --sddl="(A;CI;RPWPCCDCLCSD;;;$officers)"

dc1 samba-tool spn add nfs/dc1.bank.example 'DC1$'
dc1 samba-tool domain exportkeytab /lab/domain/nfs.keytab --principal=nfs/dc1.bank.example

dc1 samba_spnupdate
start dc1
dns() { dc1 samba-tool dns "$1" dc1.bank.example 0.20.10.in-addr.arpa "${@:2}" -U Administrator%administrator; }
dns zonecreate
for name in dc1 dc2; do dns add "${address[$name]##*.}" PTR $name.bank.example; done
configure dc2
./controller dc2 samba-tool domain join bank.example DC --server=dc1.bank.example -U Administrator%administrator
cp -a dc1/var/lib/samba/sysvol/. dc2/var/lib/samba/sysvol
./controller dc2 samba_spnupdate
start dc2
./controller dc2 samba_dnsupdate --use-samba-tool --rpc-server-ip="${address[dc1]}"
for pair in 'dc2 dc1' 'dc1 dc2'; do
  for part in $base {CN=Configuration,'CN=Schema,CN=Configuration',DC=DomainDnsZones,DC=ForestDnsZones},$base; do
    # shellcheck disable=SC2086
    ./controller "${pair% *}" samba-tool drs replicate $pair "$part" --local
  done
  ./controller "${pair% *}" samba_kcc
done
kill "$(cat dc1/run/samba/samba.pid)" "$(cat dc2/run/samba/samba.pid)"
wait

share dc1 bank
share dc2 archive
mkdir shares/bank/{payroll-records,Löhne}
echo 'Notices: the branch opens at nine.' >shares/bank/notices.txt
echo 'Salaries: all paid.' | tee shares/bank/{payroll-records,Löhne}/salaries.txt
echo 'Archive: the ledgers of earlier years.' >shares/archive/ledgers.txt
ln -s 'msdfs:dc2.bank.example\archive' shares/bank/archive
chmod -R a+rwX shares
