# `make install` puts a2a-gateway in ~/.cargo/bin. `make dist` writes an archive to dist/.
# With DIST_BIN=FOLDER it packs the binary in that folder, and builds nothing.

DIST_DIR ?= dist
DIST_BINARY = $(or $(DIST_BIN),$(RELEASE))/a2a-gateway

.PHONY: install dist

install: cmake
	cargo install --locked --path gateway

dist: $(if $(DIST_BIN),,release)
	scripts/dist "$(DIST_BINARY)" "$(DIST_DIR)"
