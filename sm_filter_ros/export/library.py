"""The kernel's source as one text."""

import re

from sm_filter_ros.core.structs import KERNEL


def source(file_name: str = "sm_filter.c") -> str:
    """With each of its own files in the place of the line that includes it. None is included twice."""
    text = (KERNEL / file_name).read_text(encoding="utf-8")
    return re.sub(r'^#include "(.+)"$', _included, text, flags=re.MULTILINE)


def _included(line: re.Match[str]) -> str:
    return f"/* ---- {line[1]} ---- */\n{source(line[1])}"
