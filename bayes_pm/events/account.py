"""What reading a log did, in sentences."""

from dataclasses import dataclass

from bayes_pm.display import Displayable


@dataclass(frozen=True, repr=False)
class Account(Displayable):
    """What was read, merged, ignored and assumed on the way from a source to a log.

    Attributes
    ----------
    read, merged, ignored, assumed : tuple of str
        Sentences under each heading.
    """

    read: tuple[str, ...] = ()
    merged: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()

    @property
    def lines(self) -> tuple[str, ...]:
        """Every sentence, each of which stands without its heading."""
        return self.read + self.merged + self.ignored + self.assumed

    def describe(self) -> str:
        """Return the sentences under their headings."""
        sections = {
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
    """An `Account` being written."""

    def __init__(self) -> None:
        self.read: list[str] = []
        self.merged: list[str] = []
        self.ignored: list[str] = []
        self.assumed: list[str] = []

    def close(self) -> Account:
        """Return the finished account, each sentence once."""
        sections = (self.read, self.merged, self.ignored, self.assumed)
        return Account(*(tuple(dict.fromkeys(section)) for section in sections))
