"""Users' text in C: a name for identifiers and files, and anything else in comments."""

import re

from sm_filter_ros.errors import SmFilterError

PLACEHOLDER = "@"  # for the name, in a source that does not have it yet
_LONGEST = 48
# A header of one of these names would hide the system's from any program that has its folder on the path.
_SYSTEM_HEADERS = """
    alloca assert complex ctype endian errno features fenv float inttypes iso646 limits locale math memory
    newlib setjmp signal stdalign stdarg stdatomic stdbool stddef stdint stdio stdlib string strings tgmath
    threads time uchar unistd wchar wctype
"""


def check_name(name: str) -> None:
    """Refuse one that cannot begin every identifier and both files' names."""
    if not re.fullmatch(rf"[A-Za-z][A-Za-z0-9_]{{0,{_LONGEST - 1}}}", name):
        raise SmFilterError(
            f"the name {name!r} cannot begin a C identifier: give a letter and then letters, digits or "
            f"underscores, up to {_LONGEST} in all"
        )
    if name.lower() in _SYSTEM_HEADERS.split():
        raise SmFilterError(f"{name}.h would hide the system's header of that name: give another name")


def commented(text: str) -> str:
    """In ASCII, and with nothing that could end a comment, begin one, join two lines or make a trigraph."""
    return re.sub(r"[^ -~]|[*?\\]", lambda found: f"<U+{ord(found[0]):04X}>", text)


def named(source: str, header: str, name: str) -> str:
    """An identifier of the kernel that the header declares too, such as rate_step, makes way first."""
    declared = set(re.findall(rf"\b{name}_\w+", header))
    source = re.sub(r"\w+", lambda found: f"{found[0]}_inner" if found[0] in declared else found[0], source)
    return source.replace(PLACEHOLDER, name)
