"""The exceptions that rkfd raises on purpose."""


def one_line(text: str) -> str:
    """Return `text` with newlines and other unprintable characters written as escapes.

    A file's name may contain them, and they would break a message across lines.
    """
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class RkfdError(Exception):
    """The base class of rkfd's errors. The message says why the work could not be done.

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
    """An `InputError` about one config key, from code that does not know the config's file.

    A config's reader catches it, and adds the file and the line of `key` to the `reason`.
    """

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key, self.reason = key, reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}"


class RkfdWarning(UserWarning):
    """The category of warnings from adapters, and from `save` and `sweep` about their files.

    Examples
    --------
    >>> import warnings
    >>> warnings.filterwarnings("default", category=rkfd.RkfdWarning)
    """


class OutOfMemory(RkfdError):
    """An LU factorisation ran out of memory. An optional check may catch this and be skipped."""
