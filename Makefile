# `make demo` and `make test` are all that a fresh machine needs: they install their tools under .tools.

TOOLS := $(CURDIR)/.tools
TARGET := $(or $(CARGO_TARGET_DIR),$(CURDIR)/target)
BIN := $(TARGET)/debug
RELEASE := $(TARGET)/release

export PATH := $(PATH):$(TOOLS)/build/bin:$(TOOLS)/bin
export A2A_BIN_DIR ?= $(BIN)

.DEFAULT_GOAL := build
.PHONY: build release cmake test test-rust lint lint-rust clean

build: cmake
	cargo build --locked --workspace --all-targets

release: cmake
	cargo build --locked --workspace --release

# Pingora's zlib-ng is built with cmake. PyPI's wheel installs without root.
cmake:
	@command -v cmake >/dev/null || { \
	  python3 -m venv "$(TOOLS)/build" && "$(TOOLS)/build/bin/pip" install --quiet cmake==4.5.1; }

test: test-rust

test-rust: build
	cargo test --locked --workspace --no-fail-fast

lint: lint-rust

lint-rust: cmake
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings

clean:
	cargo clean
	rm -rf "$(TOOLS)" .run dist

include $(wildcard make/*.mk)
