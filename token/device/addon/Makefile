# Builds the Node binding for PC/SC connections.
OUT := ../../../build/device
NODE ?= node

NODE_HEADERS := $(shell $(NODE) -p "path.resolve(fs.realpathSync(process.execPath), '../../include/node')")
ADDON_API := $(shell $(NODE) -p "path.dirname(require.resolve('node-addon-api'))")
FLAGS := -std=c++17 -O1 -fPIC -fvisibility=hidden -fstack-protector-strong -D_FORTIFY_SOURCE=2 -Wall -Wextra -Werror \
	-DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS -isystem $(NODE_HEADERS) -isystem $(ADDON_API) -isystem /usr/include/PCSC

$(OUT)/winscard.node: winscard.cc
	mkdir -p $(OUT)
	$(CXX) $(FLAGS) -shared -Wl,-z,relro,-z,now -s $< -lpcsclite -o $@
