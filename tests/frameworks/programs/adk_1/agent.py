"""An agent on ADK 1."""

from programs.common.adk_agent import main

main()
