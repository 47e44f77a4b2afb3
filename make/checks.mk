# The Python environment of checks/, which make/console.mk and make/deploy.mk run.

CHECKS := $(TOOLS)/checks

$(CHECKS)/installed: checks/requirements.txt
	python3 -m venv --clear "$(@D)"
	"$(@D)/bin/pip" install --quiet --no-compile --requirement $<
	@touch "$@"
