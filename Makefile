MAKEFLAGS += --no-print-directory
.SILENT:
.PHONY: build typescript native modules lab

helpers := $(patsubst test/lab/%.c,build/lab/%,$(shell find test/lab -name '*.c' 2>/dev/null))

build: typescript native

typescript:
	node build.js

native:
	for part in kernel token/pam; do [ ! -e $$part/Makefile ] || $(MAKE) -s -C $$part >&2 || exit; done

build/lab/%: test/lab/%.c $(shell find test/lab -name '*.h' 2>/dev/null)
	mkdir -p $(@D)
	$(CC) -O2 -Wall -Wextra -Werror -pthread -o $@ $< $(shell sed -n 's|^// Link with: ||p' $<)

lab: build $(helpers)
	node dist/test/bin/lab.js
