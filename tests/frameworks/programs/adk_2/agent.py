"""An agent on ADK 2."""

from programs.common.adk_agent import main

main()
