"""A Pydantic AI agent on fasta2a 2."""

from programs.common.pydantic_agent import main

main()
