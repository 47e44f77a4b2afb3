"""A Pydantic AI agent on fasta2a 0."""

from programs.common.pydantic_agent import main

main()
