# The gateway among real identity providers, DNS servers, proxies and browsers. See tests/platform/README.md.

PLATFORM := $(TOOLS)/platform
PLATFORM_TYPE_CHECKS := lint-platform-python_1_3 lint-platform-python_0_3
OPA_VERSION := 1.17

.PHONY: test-platform platform-tools test-opa opa-tools $(PLATFORM_TYPE_CHECKS)

test: test-platform

test-platform: build platform-tools
	"$(CHECKS)/bin/pytest" tests/platform --ignore tests/platform/opa $(PYTEST_ARGS)

platform-tools: console-tools interop-tools redis-tools $(PLATFORM)/provider/installed
	scripts/debian-tool dnsmasq dnsmasq-base
	scripts/debian-tool tinyproxy tinyproxy-bin
	scripts/debian-tool haproxy haproxy

# Not part of `make test`, since neither Debian nor PyPI nor npm has OPA.
test-opa: build opa-tools
	"$(CHECKS)/bin/pytest" tests/platform/opa $(PYTEST_ARGS)

opa-tools: $(TOOLS)/checks/installed $(PLATFORM)/provider/installed
	@command -v opa >/dev/null || { \
	  command -v micromamba >/dev/null || { \
	    echo "opa is needed: put Open Policy Agent 1.x on PATH, or micromamba, which fetches it" >&2; exit 1; }; \
	  micromamba create --quiet --yes --prefix "$(PLATFORM)/opa" --override-channels --channel conda-forge \
	    opa=$(OPA_VERSION) && mkdir -p "$(TOOLS)/bin" && ln -sf "$(PLATFORM)/opa/bin/opa" "$(TOOLS)/bin/opa"; }

$(PLATFORM)/provider/installed: $(wildcard tests/platform/provider/package*.json) | $(INTEROP)/runner/installed
	mkdir -p "$(@D)"
	cp $^ "$(@D)"
	cd "$(@D)" && "$(INTEROP)/runner/bin/npm" ci --ignore-scripts --no-audit --no-fund
	@touch "$@"

lint-python: $(PLATFORM_TYPE_CHECKS)

$(PLATFORM_TYPE_CHECKS): lint-platform-%: $(INTEROP)/%/installed $(TOOLS)/python-lint/installed
	"$(MYPY)" --python-executable "$(INTEROP)/$*/bin/python" --cache-dir "$(INTEROP)/$*/mypy-cache" \
	  tests/platform/clients/$*.py
