# Builds pulsek's BPF objects and the Node binding. The module has its own Makefile.
OUT ?= ../build/kernel
CLANG ?= clang
NODE ?= node

NODE_HEADERS := $(shell $(NODE) -p "path.resolve(fs.realpathSync(process.execPath), '../../include/node')")
ADDON_API := $(shell $(NODE) -p "path.dirname(require.resolve('node-addon-api'))")
WARNINGS := -Wall -Wextra -Werror

BPF_FLAGS := -target bpf -mcpu=v3 -O2 -g $(WARNINGS) -Wno-unused-parameter -fdebug-prefix-map=$(CURDIR)=. \
	-idirafter /usr/include/$(shell $(CC) -print-multiarch)
ADDON_FLAGS := -std=c++17 -O1 -fPIC -fvisibility=hidden -fstack-protector-strong -D_FORTIFY_SOURCE=2 $(WARNINGS) \
	-DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS -isystem $(NODE_HEADERS) -isystem $(ADDON_API)

all: $(OUT)/pulsek.bpf.o $(OUT)/pulsek-blocking.bpf.o $(OUT)/pulsek.node

# A program that names a missing kfunc does not load, so there is one object for each case.
$(OUT)/pulsek-blocking.bpf.o: BPF_FLAGS += -DWITH_MODULE
$(OUT)/%.bpf.o: $(wildcard bpf/*) | $(OUT)
	$(CLANG) $(BPF_FLAGS) -c bpf/pulsek.bpf.c -o $@.tmp
	llvm-strip -g $@.tmp
	mv $@.tmp $@

$(OUT)/pulsek.node: $(wildcard addon/*) | $(OUT)
	$(CXX) $(ADDON_FLAGS) -shared -Wl,-z,relro,-z,now -s addon/addon.cc -lbpf -o $@

$(OUT):
	mkdir -p $@

.PHONY: all
