"""The faults of a problem or its files, each told once however many rows have it."""

import re
from dataclasses import dataclass, field

MAX_LINES = 1_000
MAX_PLACES_SHOWN = 5
# So few are easier to mend from a line each.
_MAX_TOLD_APART = 3

_VALUE = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|-?\d[\d.,]*(?:e[+-]\d+)?)""")


@dataclass
class _Kind:
    count: int = 0
    first: list[tuple[int, str, str]] = field(default_factory=list)
    """The first faults: the number among all faults, the whole line, and the place in short."""


class Faults:
    """Two faults of a file are of one kind if their causes differ only in values and advice."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._kinds: dict[tuple[str, str], _Kind] = {}

    def __bool__(self) -> bool:
        return bool(self._seen)

    def add(self, cause: str, file: str = "", where: str = "", subject: str = "") -> None:
        """`where` is such as "row 7", and `subject` such as "task 't1'"."""
        place = ", ".join(filter(None, (file, where)))
        self.add_line(
            ": ".join(filter(None, (place, subject, cause))), cause, where or subject, file
        )

    def add_line(self, line: str, cause: str, in_a_row: str, file: str = "") -> None:
        """A fault that is already worded. `in_a_row` stands for it among others of its kind."""
        if line in self._seen:
            return
        self._seen.add(line)
        pattern = _VALUE.sub("", cause).partition(";")[0] if in_a_row else cause
        kind = self._kinds.setdefault((file, pattern), _Kind())
        kind.count += 1
        if len(kind.first) < MAX_PLACES_SHOWN:
            value = next((each for each in _VALUE.findall(cause) if each[0] in "'\""), "")
            if kind.first and value not in kind.first[0][1]:
                in_a_row += f" ({value})"
            kind.first.append((len(self._seen), line, in_a_row))

    def __str__(self) -> str:
        numbered = []
        for kind in self._kinds.values():
            if kind.count <= _MAX_TOLD_APART:
                numbered += [(number, line) for number, line, _ in kind.first]
                continue
            number, line, _ = kind.first[0]
            places = ", ".join(place for _, _, place in kind.first)
            more = ", ..." if kind.count > len(kind.first) else ""
            numbered.append((number, f"{line}. {kind.count:,} have this fault: {places}{more}"))
        lines = [line for _, line in sorted(numbered)]
        if len(lines) > MAX_LINES:
            lines[MAX_LINES:] = [f"and {len(lines) - MAX_LINES:,} more"]
        return "\n".join(lines)
