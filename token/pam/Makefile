OUT := ../../build/pam
SOURCES := pam_pulse.c channel.c governed.c relay.c seat.c

CFLAGS ?= -O2 -g
STRICT := -std=gnu11 -Wall -Wextra -Wshadow -Wformat=2 -Werror -D_GNU_SOURCE
HARDEN := -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2 -fstack-protector-strong -Wl,-z,relro,-z,now,-z,defs

$(OUT)/pam_pulse.so: $(SOURCES) $(wildcard *.h) exports.map
	mkdir -p $(OUT)
	$(CC) $(CFLAGS) $(STRICT) $(HARDEN) $(LDFLAGS) -fPIC -shared -Wl,--version-script=exports.map -o $@ $(SOURCES) -lpam
