# The Python environment of tests/console and tests/deploy, which make/console.mk and make/deploy.mk run.

CHECKS := $(TOOLS)/checks

$(CHECKS)/installed: tests/requirements.txt
	python3 -m venv --clear "$(@D)"
	"$(@D)/bin/pip" install --quiet --no-compile --requirement $<
	@touch "$@"
