# Agent frameworks, through the gateway. See tests/frameworks/README.md.

FRAMEWORKS := $(TOOLS)/frameworks
FRAMEWORK_PROGRAMS := tests/frameworks/programs
PYTHON_FRAMEWORKS := $(patsubst $(FRAMEWORK_PROGRAMS)/%/requirements.in,%,$(wildcard $(FRAMEWORK_PROGRAMS)/*/requirements.in))
UV := "$(FRAMEWORKS)/uv/bin/uv" --quiet --cache-dir "$(FRAMEWORKS)/cache" --no-python-downloads --system-certs

.PHONY: test-frameworks test-recordings record-frameworks framework-tools lock-frameworks lint-frameworks

test: test-recordings

test-recordings: build interop-tools
	"$(INTEROP)/runner/bin/pytest" tests/frameworks/tests/test_recordings.py $(PYTEST_ARGS)

test-frameworks: build interop-tools framework-tools
	"$(INTEROP)/runner/bin/pytest" tests/frameworks/tests/test_live.py $(PYTEST_ARGS)

record-frameworks: interop-tools framework-tools
	PYTHONPATH=tests/sdks:tests/frameworks "$(INTEROP)/runner/bin/python" -m rig.record $(ONLY)

framework-tools: $(foreach name,$(PYTHON_FRAMEWORKS) mastra,$(FRAMEWORKS)/$(name)/installed)

lint-python: lint-frameworks

# The frameworks are not installed for this, so whatever comes from one has no type.
lint-frameworks: $(TOOLS)/python-lint/installed
	"$(MYPY)" --ignore-missing-imports --allow-subclassing-any --cache-dir "$(FRAMEWORKS)/mypy-cache" \
	  $(FRAMEWORK_PROGRAMS)/*/*.py

lock-frameworks: $(FRAMEWORKS)/uv/installed
	for name in $(or $(ONLY),$(PYTHON_FRAMEWORKS)); do \
	  $(UV) pip compile --python-version 3.11 --no-header --no-annotate "$(FRAMEWORK_PROGRAMS)/$$name/requirements.in" \
	    --output-file "$(FRAMEWORK_PROGRAMS)/$$name/requirements.txt" || exit; \
	done

$(FRAMEWORKS)/uv/installed:
	python3 -m venv --clear "$(@D)"
	"$(@D)/bin/pip" install --quiet uv==0.13.15
	@touch "$@"

$(FRAMEWORKS)/%/installed: $(FRAMEWORK_PROGRAMS)/%/requirements.txt | $(FRAMEWORKS)/uv/installed
	$(UV) venv --clear --python python3 "$(@D)"
	$(UV) pip sync --python "$(@D)" $<
	@touch "$@"

$(FRAMEWORKS)/mastra/installed: $(wildcard $(FRAMEWORK_PROGRAMS)/mastra/package*.json) | $(TOOLS)/interop/runner/installed
	mkdir -p "$(@D)"
	cp $^ "$(@D)"
	cd "$(@D)" && "$(INTEROP)/runner/bin/npm" ci --ignore-scripts --no-audit --no-fund
	@touch "$@"
