# The README's steps are tested up to a real Prometheus, by tests/sdks/tests/manual/.

.PHONY: docs-tools

test-interop: docs-tools

docs-tools:
	scripts/debian-tool prometheus prometheus
	scripts/debian-tool curl curl
	scripts/debian-tool openssl openssl
