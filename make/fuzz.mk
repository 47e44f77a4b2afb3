# `make fuzz` runs every fuzz target at once, for FUZZ_SECONDS. A failing input is left in tests/fuzz/artifacts.

FUZZ_SECONDS ?= 300
FUZZ_TARGETS ?= $(basename $(notdir $(wildcard tests/fuzz/targets/*.rs)))
FUZZ_RUNS := $(FUZZ_TARGETS:%=fuzz-%)
CARGO_FUZZ := $(TOOLS)/cargo-fuzz/bin/cargo-fuzz
# The parsers are safe Rust, so they need no sanitizer, and so no nightly compiler.
FUZZ_BUILD := --sanitizer none --codegen-units 16

.PHONY: fuzz lint-fuzz $(FUZZ_RUNS)

lint: lint-fuzz

lint-fuzz: cmake
	cargo fmt --manifest-path tests/fuzz/Cargo.toml --check
	cargo clippy --locked --manifest-path tests/fuzz/Cargo.toml --target-dir "$(TARGET)" -- --cfg fuzzing -D warnings

fuzz: $(CARGO_FUZZ)
	"$(CARGO_FUZZ)" fuzz build --fuzz-dir tests/fuzz $(FUZZ_BUILD)
	$(MAKE) --jobs --keep-going --output-sync $(FUZZ_RUNS)

$(FUZZ_RUNS): fuzz-%:
	nice -n 10 "$(CARGO_FUZZ)" fuzz run --fuzz-dir tests/fuzz $(FUZZ_BUILD) $* -- \
	  -max_total_time=$(FUZZ_SECONDS) -max_len=8192 -verbosity=0 -print_final_stats=1

$(CARGO_FUZZ):
	cargo install cargo-fuzz --version 0.13.2 --locked --debug --root "$(TOOLS)/cargo-fuzz"
