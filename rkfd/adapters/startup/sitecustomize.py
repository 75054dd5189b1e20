"""The start-up hook of every Python process under `rkfd run` and `rkfd audit`.

The launcher puts this folder first on PYTHONPATH, so the interpreter imports this file in place of
any other `sitecustomize`. That one is then run too, and `sys.path` is left as it would have been.
"""

import importlib
import importlib.util
import os
import sys


def _start_rkfd(package_folder: str) -> None:
    """Load the launcher's own rkfd, which this interpreter may not have on its path."""
    spec = importlib.util.spec_from_file_location("rkfd", f"{package_folder}/__init__.py")
    assert spec and spec.loader
    sys.modules["rkfd"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["rkfd"])
    importlib.import_module("rkfd.adapters.launched").watch_imports()


def _start() -> None:
    folder = os.path.dirname(__file__)
    sys.path[:] = [entry for entry in sys.path if entry != folder]
    # A script may start another interpreter, which is too old for rkfd or lacks what it needs.
    if sys.version_info >= (3, 10) and importlib.util.find_spec("wrapt"):
        _start_rkfd(os.path.dirname(os.path.dirname(folder)))
    this_module = sys.modules.pop("sitecustomize")
    if importlib.util.find_spec("sitecustomize"):
        importlib.import_module("sitecustomize")
    else:
        sys.modules["sitecustomize"] = this_module


if __name__ == "sitecustomize":
    _start()
