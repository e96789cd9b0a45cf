# Builds $(OUT)/pulsek.ko. It needs the kernel's headers and pahole; for 6.1, also its vmlinuz, xz and bpftool.
#
#   make                                             for the running kernel
#   make RELEASE=6.1.0-59-amd64 ROOT=/some/folder    for Debian's packages, unpacked there by `dpkg-deb -x`

RELEASE ?= $(shell uname -r)
ROOT ?=
OUT ?= ../../build/module/$(RELEASE)
HEADERS ?= $(if $(ROOT),$(ROOT)/usr/src/linux-headers-$(RELEASE),/lib/modules/$(RELEASE)/build)
VMLINUZ ?= $(ROOT)/boot/vmlinuz-$(RELEASE)

sources := Kbuild $(wildcard *.c *.h)
objects := $(abspath $(OUT))/objects

# Debian's top Makefile is one line that includes another by its absolute path, which ROOT has moved.
moved := $(if $(ROOT),$(shell sed -n '1s|^include \(/usr/src/.*\)|-f $(abspath $(ROOT))\1|p' $(HEADERS)/Makefile))

# ROOT, OUT and the rest mean nothing to kbuild, and must not come to.
MAKEOVERRIDES :=

$(OUT)/pulsek.ko: $(sources) add-btf Makefile
	@test -d $(HEADERS) || { echo "pulsek: no kernel headers in $(HEADERS); install linux-headers-$(RELEASE)" >&2; exit 1; }
	rm -rf $(objects)
	mkdir -p $(objects)
	cp $(sources) $(objects)
	$(MAKE) -C $(HEADERS) $(moved) M=$(objects) modules
	sh add-btf $(objects)/pulsek.ko $(VMLINUZ)
	strip --strip-debug -o $@ $(objects)/pulsek.ko
	rm -rf $(objects)

clean:
	rm -rf $(objects) $(OUT)/pulsek.ko

.PHONY: clean
.DELETE_ON_ERROR:
