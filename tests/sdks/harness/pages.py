"""The project's Markdown pages, and the code blocks in them."""

import re
from dataclasses import dataclass
from pathlib import Path

from harness.process import INTEROP

ROOT = INTEROP.parents[1]
README = ROOT / "README.md"
MANUAL = [README, *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


@dataclass
class Block:
    place: str
    heading: str
    language: str
    text: str

    def __str__(self) -> str:
        return self.place

    def commands(self) -> list[str]:
        """Each line of a shell block, joined with those that continue it."""
        return re.split(r"(?<!\\)\n", self.text.strip())


def blocks(page: Path, *languages: str) -> list[Block]:
    text = page.read_text()
    found = []
    for match in FENCED.finditer(text):
        indent, language, code = match.groups()
        if language in languages:
            before = text[: match.start()]
            place = f"{page.relative_to(ROOT)}:{len(before.splitlines()) + 1}"
            code = re.sub(f"(?m)^{indent}", "", code)
            found.append(Block(place, headings(before)[-1], language, code))
    return found


def prose(text: str) -> str:
    return FENCED.sub("", text)


def headings(text: str) -> list[str]:
    return re.findall(r"(?m)^#+ (.*)", prose(text))
