"""Temporarily replace a solver's functions, by default only for the thread inside an adapter."""

import inspect
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce, wraps
from importlib import import_module, metadata
from typing import Any, NamedTuple

from rkfd.exceptions import InputError


class Hook(NamedTuple):
    """A replacement for `owner.name`, which is called as handler(original, *arguments)."""

    owner: Any
    name: str
    handler: Callable[..., Any]


Handlers = dict[tuple[Any, str], Callable[..., Any]]


class _Blocks(threading.local):
    def __init__(self) -> None:
        self.open: list[Handlers] = []  # the innermost is last
        self.sees_shared = True  # the blocks that are open for every thread


_LOCK, _THREAD = threading.Lock(), _Blocks()
_EVERY_THREAD: list[Handlers] = []
_REPLACED: dict[tuple[Any, str], tuple[Any, int]] = {}  # the original, and the blocks that need it


@contextmanager
def hooked(hooks: Sequence[Hook], every_thread: bool = False) -> Iterator[None]:
    """Install `hooks` for the calling thread, or for every thread, until the block ends.

    Each function is replaced once by a dispatcher, however many blocks use it, and is restored when
    the last of them ends.
    """
    handlers = {(hook.owner, hook.name): hook.handler for hook in hooks}
    blocks = _EVERY_THREAD if every_thread else _THREAD.open
    with _LOCK:
        for key in handlers:
            original, count = _REPLACED.get(key) or (inspect.getattr_static(*key), 0)
            if not count:
                setattr(*key, _dispatcher(key, original))
            _REPLACED[key] = original, count + 1
        blocks.append(handlers)
    try:
        yield
    finally:
        with _LOCK:
            blocks[:] = [block for block in blocks if block is not handlers]
            for key in handlers:
                original, count = _REPLACED.pop(key)
                if count > 1:
                    _REPLACED[key] = original, count - 1
                else:
                    setattr(*key, original)


@contextmanager
def unhooked() -> Iterator[None]:
    """Give this thread the solver's own functions, apart from hooks that are set inside."""
    earlier = _THREAD.open, _THREAD.sees_shared
    _THREAD.open, _THREAD.sees_shared = [], False
    try:
        yield
    finally:
        _THREAD.open, _THREAD.sees_shared = earlier


def _dispatcher(key: tuple[Any, str], original: Any) -> Any:
    """Return a stand-in for `original` that calls the innermost open block's handler for `key`.

    In a thread that has no such block, it calls `original` itself.
    """
    function = original.__func__ if isinstance(original, staticmethod) else original

    @wraps(function)
    def dispatch(*arguments: Any, **keywords: Any) -> Any:
        shared = _EVERY_THREAD if _THREAD.sees_shared else []
        for block in reversed([*shared, *_THREAD.open]):
            if key in block:
                return block[key](function, *arguments, **keywords)
        return function(*arguments, **keywords)

    return staticmethod(dispatch) if isinstance(original, staticmethod) else dispatch


def arguments_by_name(
    function: Callable[..., Any], arguments: Any, keywords: Any
) -> dict[str, Any]:
    """Return all the arguments of a call by name, including the defaults."""
    binding = inspect.signature(function).bind(*arguments, **keywords)
    binding.apply_defaults()
    return binding.arguments


def version_of(package: str) -> str:
    """Import a solver's package and return its version, or raise an `InputError`."""
    try:
        module = import_module(package)
        with suppress(metadata.PackageNotFoundError):  # conda's Meep has no such record
            return metadata.version(package)
        return str(vars(module).get("__version__", "of no known version"))
    except ImportError as error:
        raise InputError(f"{package} cannot be imported ({error}). Install it first.") from None


def find(package: str, modules: str, path: str, arguments: str = "") -> tuple[Any, str] | None:
    """Locate the function at the dotted `path`, and return its owner and its name.

    `modules` and `arguments` are lists separated by spaces. The first of the package's modules that
    can be imported is used. The result is None if the function is absent or lacks any of the
    arguments.
    """
    *owners, name = path.split(".")
    for module in modules.split():
        try:
            owner = reduce(getattr, owners, import_module(f"{package}.{module}"))
            parameters = inspect.signature(getattr(owner, name)).parameters
        except ImportError:
            continue
        except (AttributeError, TypeError):
            return None
        return (owner, name) if set(arguments.split()) <= set(parameters) else None
    return None


def find_or_refuse(
    package: str, tested: Sequence[str], modules: str, path: str, arguments: str, root: str = ""
) -> tuple[Any, str]:
    """Locate a function as `find` does, or raise an `InputError` that names a tested version.

    `root` is the name to import the modules from, if it differs from `package`.
    """
    place = find(root or package, modules, path, arguments)
    if place:
        return place
    raise InputError(
        f"{package} {version_of(package)} has no {modules.split()[0]}.{path}, where rkfd looks. "
        f"Install {package}=={tested[-1]}."
    )
