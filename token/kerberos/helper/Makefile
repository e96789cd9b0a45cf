# Builds the program through which PULSE uses the system's Kerberos library.
OUT := ../../../build/kerberos
FLAGS := -std=gnu17 -D_GNU_SOURCE -O2 -fPIE -fstack-protector-strong -D_FORTIFY_SOURCE=2 -Wall -Wextra -Werror

$(OUT)/pulse-krb5: $(wildcard *.c *.h)
	mkdir -p $(OUT)
	$(CC) $(FLAGS) -pie -Wl,-z,relro,-z,now -s $(filter %.c,$^) -lgssapi_krb5 -lkrb5 -o $@
