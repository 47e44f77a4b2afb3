# The Python environment of tests/console, tests/deploy and tests/platform.

CHECKS := $(TOOLS)/checks

$(CHECKS)/installed: tests/requirements.txt
	python3 -m venv --clear "$(@D)"
	"$(@D)/bin/pip" install --quiet --no-compile --requirement $<
	@touch "$@"
