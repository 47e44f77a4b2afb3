"""The fake model. It repeats in capitals each `word-…` of its prompt, and notes the newest as a run."""

import re

from programs.common.sandbox import note


def chunks(prompt: object) -> list[str]:
    words = list(dict.fromkeys(re.findall(r"word-[a-z0-9]+", str(prompt))))
    note("runs", words[-1] if words else "(no word)")
    return ["heard ", " ".join(words).upper()]


def answer(prompt: object) -> str:
    return "".join(chunks(prompt))
