#!/bin/bash
# Makes the workstation with GNOME ready for `systemctl start gdm`.
set -euo pipefail

for module in drm drm_kms_helper ttm drm_ttm_helper drm_vram_helper bochs; do insmod "/lab/job/display/$module.ko"; done
# logind may open only the kinds of device that existed when it started.
systemctl restart systemd-logind

# The part of `pulsectl setup` that prepare.sh leaves out, since other workstations have no greeter.
node --input-type=module -e "
  import { adaptGreeter } from '/usr/lib/pulsed/dist/daemon/setup/greeter.js';
  import { System } from '/usr/lib/pulsed/dist/daemon/setup/system.js';
  adaptGreeter(new System());"

# dunst is here for other suites, and would take the notifications from GNOME Shell.
rm /usr/share/dbus-1/services/org.knopwob.dunst.service

# An emulated processor draws every pixel, and has no time for sound or for hardware that is not there.
# On a busy host, GNOME Shell takes longer to start than systemd would allow.
printf '[Manager]\nDefaultTimeoutStartSec=600\n' >>/etc/systemd/user.conf
systemctl --quiet --global mask {pipewire,pipewire-pulse}.{service,socket} wireplumber.service xdg-desktop-portal{,-gnome,-gtk}.service
rm -f /usr/share/dbus-1/services/org.{gnome.{evolution,Shell.CalendarServer,OnlineAccounts},freedesktop.{impl.,}portal}*
rm /usr/share/dbus-1/services/org.gnome.Shell.Screencast.service
# Power goes too, since it turns a locked screen off, and QEMU then goes on showing the last picture.
idle='A11ySettings|Color|Datetime|Housekeeping|MediaKeys|Power|PrintNotifications|Rfkill|Sharing|Sound|Wacom|Wwan'
sed -Ei "s/org.gnome.SettingsDaemon.($idle);//g" /usr/share/gnome-session/sessions/*.session
sed -Ei "/SettingsDaemon.($idle)/d" /usr/lib/systemd/user/gnome-session@*.target.d/*.conf
find /etc/xdg/autostart -regextype egrep -regex ".*SettingsDaemon.($idle).desktop" -delete
cat >/usr/share/glib-2.0/schemas/99_lab.gschema.override <<SETTINGS
[org.gnome.desktop.interface]
enable-animations=false
cursor-blink=false
color-scheme='prefer-dark'
[org.gnome.desktop.session]
idle-delay=0
[org.gnome.desktop.background]
picture-options='none'
primary-color='#1c3144'
[org.gnome.shell]
welcome-dialog-last-shown-version='999'
[org.gnome.settings-daemon.plugins.power]
sleep-inactive-ac-type='nothing'
SETTINGS
glib-compile-schemas /usr/share/glib-2.0/schemas
