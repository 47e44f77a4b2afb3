"""Importing this confines the program. See `sandbox`."""

from programs.common import sandbox

sandbox.enter()
