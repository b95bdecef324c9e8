"""What reading a log did, in sentences."""

from dataclasses import dataclass

from bayes_pm.display import Displayable
from bayes_pm.errors import warn


@dataclass(frozen=True, repr=False)
class Account(Displayable):
    """What was read, merged, ignored and assumed on the way from a source to a log.

    Attributes
    ----------
    read, merged, ignored, assumed : tuple of str
        Sentences under each heading.
    doubts : tuple of str
        What may have been misread and would change the answer, each with its remedy. Each was
        also issued as a `BayesPMWarning`.
    """

    read: tuple[str, ...] = ()
    merged: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def lines(self) -> tuple[str, ...]:
        """Every sentence, each of which stands without its heading."""
        return self.doubts + self.read + self.merged + self.ignored + self.assumed

    def describe(self) -> str:
        """Return the sentences under their headings."""
        sections = {"Doubts": self.doubts} if self.doubts else {}
        sections |= {
            "Read": self.read,
            "Merged": self.merged,
            "Ignored": self.ignored,
            "Assumed": self.assumed,
        }
        return "\n".join(
            "\n  ".join([f"{heading}:", *(sentences or ["Nothing."])])
            for heading, sentences in sections.items()
        )


class Notes:
    """An `Account` being written. That of a trial reading is `quiet`: it warns of nothing."""

    def __init__(self, *, quiet: bool = False) -> None:
        self.quiet = quiet
        self.read: list[str] = []
        self.merged: list[str] = []
        self.ignored: list[str] = []
        self.assumed: list[str] = []
        self.doubts: list[str] = []

    def doubt(self, message: str) -> None:
        """Warn of what can change the answer, and keep the warning."""
        if not self.quiet and message not in self.doubts:
            self.doubts.append(message)
            warn(message)

    def close(self) -> Account:
        """Return the finished account, each sentence once."""
        sections = (self.read, self.merged, self.ignored, self.assumed, self.doubts)
        return Account(*(tuple(dict.fromkeys(section)) for section in sections))
