#!/bin/sh
# Runs inside the tree. Samba is there for the intranet's servers, and the workstation itself starts none of it.
systemctl --quiet mask smbd.service nmbd.service winbind.service samba-ad-dc.service
