# Style and types of all Python in the repository.

PYTHON_LINT := $(TOOLS)/python-lint
RUFF := $(PYTHON_LINT)/bin/ruff
MYPY := $(PYTHON_LINT)/bin/mypy

.PHONY: lint-python format-python

lint: lint-python

lint-python: $(PYTHON_LINT)/installed
	"$(RUFF)" check .
	"$(RUFF)" format --check .
	"$(MYPY)" --exclude "^bench/" .
	cd bench && "$(MYPY)" --config-file= --strict .

format-python: $(PYTHON_LINT)/installed
	"$(RUFF)" check --select I --fix .
	"$(RUFF)" format .

$(PYTHON_LINT)/installed: make/python.mk
	python3 -m venv --clear "$(@D)"
	"$(@D)/bin/pip" install --quiet ruff==0.17.8 mypy==2.5.0
	@touch "$@"
