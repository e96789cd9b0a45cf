#!/bin/bash
# display.sh OUT PACKAGE: takes the bochs driver, and the DRM modules beneath it, from a kernel's package.
set -euo pipefail
cd "$1"
apt-get -qq download "$2"
dpkg-deb --fsys-tarfile ./*.deb | tar -x --transform 's|.*/||' --wildcards '*/gpu/drm/drm*.ko' '*/ttm.ko' '*/bochs.ko'
rm ./*.deb
