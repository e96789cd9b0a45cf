# docs/development.md describes the targets and their settings.
MAKEFLAGS += --no-print-directory
.SILENT:
.PHONY: build test test-all mutation demo desk desktop lab deb bench soak clean lab-ready helpers

export LAB_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/pulse-lab
export PATH := $(LAB_CACHE)/node/node_modules/.bin:$(LAB_CACHE)/compiler/bin:$(PATH):/usr/sbin:/sbin

helpers := $(patsubst test/%.c,build/%,$(shell find test -name '*.c' -not -path 'test/machine/*'))
headers := $(shell find test kernel -name '*.h')
lab := node dist/test/bin/lab.js
needs := build
cores := $(shell nproc)

build:
	test/machine/setup.sh $(needs)
	node build.js
	for part in kernel token/pam token/device/addon token/kerberos/helper; do [ ! -e $$part/Makefile ] || $(MAKE) -s -j$(cores) -C $$part >&2 || exit; done

lab-ready:
	$(MAKE) build needs=lab
	$(MAKE) -j$(cores) helpers

helpers: $(helpers)

test: lab-ready
	node dist/test/bin/test.js

test-all: lab-ready
	node dist/test/bin/test.js checks unit lab extended release mutation

mutation: build
	node dist/test/mutation/main.js $(ONLY)

lab: lab-ready
	$(lab)

demo: lab-ready
	RUN=test/demo/story.sh $(lab)

desk:
	test/machine/setup.sh desk
	node build.js
	node dist/test/bin/desk.js $(ARGS)

desktop: lab-ready
	node dist/test/bin/desktop.js

deb:
	$(MAKE) build needs=deb
	npm run --silent types
	$(MAKE) -s -f debian/rules package OUT=build

bench soak: lab-ready
	node dist/test/$@/main.js

clean:
	rm -rf build dist

build/%.bpf: test/%.bpf.c $(headers)
	mkdir -p $(@D)
	clang -O2 -g -target bpf -Wall -Werror -I/usr/include/$(shell $(CC) -print-multiarch) -c -o $@ $<

build/%: test/%.c $(headers)
	mkdir -p $(@D)
	$(CC) -O2 -Wall -Wextra -Werror -pthread -o $@ $< $(shell sed -n 's|^// Link with: ||p' $<)
