# `make demo` takes a checked tour on free ports. `make run` serves the same set-up on fixed ones.

.PHONY: demo run

demo: build
	@python3 scripts/demo

run: build
	@python3 scripts/demo --serve

test: demo
