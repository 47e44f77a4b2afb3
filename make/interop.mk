# Official A2A SDK clients and agents, through the gateway. See tests/sdks/README.md.

INTEROP := $(TOOLS)/interop
INTEROP_PYTHON_SDKS := python_1_3 python_0_3 python_0_2
INTEROP_TYPE_CHECKS := $(INTEROP_PYTHON_SDKS:%=lint-interop-%)

.PHONY: test-interop interop-tools $(INTEROP_TYPE_CHECKS)

test: test-interop

test-interop: build interop-tools
	"$(INTEROP)/runner/bin/pytest" tests/sdks $(PYTEST_ARGS)

interop-tools: $(foreach name,runner js_1_3 $(INTEROP_PYTHON_SDKS),$(INTEROP)/$(name)/installed)

lint-python: $(INTEROP_TYPE_CHECKS)

$(INTEROP_TYPE_CHECKS): lint-interop-%: $(INTEROP)/%/installed $(TOOLS)/python-lint/installed
	"$(MYPY)" --python-executable "$(INTEROP)/$*/bin/python" --cache-dir "$(INTEROP)/$*/mypy-cache" \
	  tests/sdks/sdks/$*/*.py

define install-interop-venv
python3 -m venv --clear "$(@D)"
"$(@D)/bin/pip" install --quiet --no-compile --requirement $<
@touch "$@"
endef

$(INTEROP)/python_%/installed: tests/sdks/sdks/python_%/requirements.txt
	$(install-interop-venv)

# The runner's environment holds pytest, and Node.js from PyPI's wheel, which installs without root.
$(INTEROP)/runner/installed: tests/sdks/requirements.txt
	$(install-interop-venv)

$(INTEROP)/js_1_3/installed: $(wildcard tests/sdks/sdks/js_1_3/package*.json) | $(INTEROP)/runner/installed
	mkdir -p "$(@D)"
	cp $^ "$(@D)"
	cd "$(@D)" && "$(INTEROP)/runner/bin/npm" ci --ignore-scripts --no-audit --no-fund
	@touch "$@"
