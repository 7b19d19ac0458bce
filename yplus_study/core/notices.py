"""What a run notices, as data: a kind and some values, which become a sentence only at the edge.

``notice_kinds.py`` declares every kind. Code that finds something calls its kind with the values::

    notices.append(POOR_FIT(excess=3.4))

Code that must act on a notice looks at its kind, and never at its words.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntFlag, StrEnum
from typing import Any

from yplus_study.core.names import LineNames


class Level(StrEnum):
    """A warning says that a number is withheld or rests on a guess. A note only informs."""

    NOTE = "note"
    WARNING = "warning"


class Quality(IntFlag):
    """The bits of ``flags`` in a survey's catalogues."""

    NOT_DETECTED = 1
    POOR_FIT = 2
    NOT_HELIUM = 4
    BASELINE_DOMINATES = 8
    ON_A_BOUND = 16
    NO_RADIUS = 32
    FAILED = 64
    NOT_SEPARATED = 128
    REJECTED = 256


@dataclass(frozen=True)
class NoticeKind:
    """One kind of thing that a run may notice.

    Attributes
    ----------
    code : str
        Its name in ``result.json``, which stays the same from release to release.
    wording, remedy : str
        What was found, and what to do about it, as templates for `LineNames.fill`.
    level : Level
        Whether it is a warning or a note.
    cases : dict
        Where one finding has several causes, the text that takes the place of ``{case}`` for each.
    flag : Quality or None
        The bit that it sets for a sightline of a survey.
    fails_check : str
        The name of the test of ``yplus check`` that fails because of it.
    withholds : bool
        Whether it shows that y+ would be wrong, so that none is given.
    """

    code: str
    wording: str = field(compare=False)
    remedy: str = field(compare=False)
    level: Level = field(default=Level.WARNING, compare=False)
    cases: Mapping[str, str] = field(default_factory=dict, compare=False)
    flag: Quality | None = field(default=None, compare=False)
    fails_check: str = field(default="", compare=False)
    withholds: bool = field(default=False, compare=False)

    def __call__(self, case: str = "", /, **values: Any) -> "Notice":
        """Return a notice of this kind. numpy's numbers become Python's, which JSON can hold."""
        plain = {key: x.tolist() if hasattr(x, "tolist") else x for key, x in values.items()}
        return Notice(self, case, plain)


@dataclass(frozen=True)
class Notice:
    """One thing that was noticed. ``source`` names the transition or the tiles that it concerns."""

    kind: NoticeKind
    case: str = ""
    values: Mapping[str, Any] = field(default_factory=dict, hash=False)
    source: str = ""

    def about(self, source: str) -> "Notice":
        """Return the same notice, as one about a part of the data."""
        return replace(self, source=": ".join(filter(None, [source, self.source])))

    def cause(self, names: LineNames | None = None) -> str:
        """Return the words of its case alone."""
        template = self.kind.cases.get(self.case, "")
        return (names or LineNames()).fill(template, **self.values)

    def message(self, names: LineNames | None = None) -> str:
        """Return what was found and what to do about it, in sentences."""
        template, case = f"{self.kind.wording} {self.kind.remedy}", self.cause(names)
        text = (names or LineNames()).fill(template, case=case, **self.values).strip()
        return f"{self.source}: {text}" if self.source else text

    def as_record(self) -> dict[str, Any]:
        """Return the notice as JSON can hold it. `notice_from_record` makes it again."""
        return vars(self) | {"kind": self.kind.code}


def notices_summary(notices: Iterable[Notice], names: LineNames | None = None) -> dict[str, Any]:
    """Return ``notices`` and ``warnings`` for a ``result.json``, with each message only once."""
    kinds = {notice.message(names): notice.kind for notice in notices}
    return {
        "warnings": [message for message, kind in kinds.items() if kind.level is Level.WARNING],
        "notices": [
            {"code": kind.code, "level": kind.level.value, "message": message}
            for message, kind in kinds.items()
        ],
    }
