# All of deploy/ that can be checked without a container engine. See docs/deploy.md.

.PHONY: test-deploy deploy-tools

test: test-deploy

test-deploy: build deploy-tools
	"$(CHECKS)/bin/pytest" tests/deploy $(PYTEST_ARGS)

deploy-tools: $(CHECKS)/installed redis-tools
	scripts/debian-tool prometheus prometheus
	scripts/debian-tool promtool prometheus
	scripts/debian-tool systemd-analyze systemd
