# The console, in real Chromium. One that is on PATH is used; otherwise Debian's is unpacked.

.PHONY: test-console console-tools

test: test-console

test-console: build console-tools
	"$(CHECKS)/bin/pytest" tests/console $(PYTEST_ARGS)

console-tools: $(CHECKS)/installed
	scripts/debian-tool chromium chromium
