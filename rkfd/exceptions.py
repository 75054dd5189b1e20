"""The exceptions that rkfd raises on purpose."""


class RkfdError(Exception):
    """The work could not be done. The message gives the cause."""


class InputError(RkfdError, ValueError):
    """The input is wrong or past a limit. The message gives the place, the cause and a remedy."""
