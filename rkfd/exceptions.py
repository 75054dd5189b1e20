"""The exceptions that rkfd raises on purpose."""


def one_line(text: str) -> str:
    """With line ends and other control characters, which a file's name may hold, spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class RkfdError(Exception):
    """The work could not be done. The message gives the cause; every error of rkfd's is one.

    Examples
    --------
    >>> issubclass(rkfd.InputError, rkfd.RkfdError)
    True
    """


class InputError(RkfdError, ValueError):
    """The input is wrong or past a limit. The message gives the place, the cause and a remedy.

    Examples
    --------
    >>> try:
    ...     rkfd.fit({"N": 50, "h": -1, "k_inf": 9})
    ... except rkfd.InputError as error:
    ...     print(error)
    config: h: '-1' is not positive. Give a number above 0.
    """

    def __str__(self) -> str:
        return one_line(super().__str__())


class Refusal(InputError):
    """Input that is wrong at one key. A config's reader adds the file and the line."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key, self.reason = key, reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}"


class RkfdWarning(UserWarning):
    """What an adapter warns of, and what `save` and `sweep` say when they keep an earlier file.

    Examples
    --------
    >>> import warnings
    >>> warnings.filterwarnings("default", category=rkfd.RkfdWarning)
    """


class OutOfMemory(RkfdError):
    """A factorisation did not fit. Work that is only a check may go on without it."""
