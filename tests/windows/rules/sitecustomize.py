"""Holds abmfit's code to Windows' rules, in every Python that has this folder on its PYTHONPATH.

Libraries still see the real system, since each has code of its own for Windows.
"""

import builtins
import errno
import os
import re
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from types import ModuleType

ROOT, STANDARD = Path(__file__).parents[3], str(Path(os.__file__).parent)
OURS = tuple(f"{ROOT / it}/" for it in ("app", "sweeps", "cluster", "storage", "kernels"))
NEW_PROCESS_GROUP = 0x200
BAD_NAME = re.compile(r'[<>:"|?*\\]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)


def changed(module, lacks="", **has):
    class Changed(ModuleType):
        def __getattr__(self, name):
            if name in lacks.split():
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return has[name] if name in has else getattr(module, name)

        def __setattr__(self, name, value):
            setattr(module, name, value)

    return Changed(module.__name__)


def as_on_windows(words, options):
    assert not options.get("pass_fds") and not options.get("preexec_fn")
    options.pop("start_new_session", None)
    if options.pop("creationflags", 0) == NEW_PROCESS_GROUP:
        options["process_group"] = 0
    program = os.fspath(words[0])  # it is looked for from the parent's folder
    return [str(Path(program).absolute()) if "/" in program else program, *words[1:]]


class Popen(subprocess.Popen):
    def __init__(self, words, **options):
        super().__init__(as_on_windows(words, options), **options)

    def send_signal(self, number):
        if number not in (signal.SIGTERM, signal.SIGKILL):
            raise ValueError(f"Unsupported signal: {number}")
        super().send_signal(signal.SIGKILL)


MODULES = {
    "os": changed(
        os,
        "fork getuid geteuid getgid killpg setsid getpgid setpgid sched_getaffinity WNOHANG uname",
        name="nt",
        access=lambda path, mode: os.access(path, mode & ~os.X_OK),
    ),
    "sys": changed(sys, platform="win32", executable=os.environ["LAUNCHER"]),
    "signal": changed(
        signal, "SIGKILL SIGUSR1 SIGHUP SIGALRM SIGCHLD pthread_kill setitimer alarm"
    ),
    "subprocess": changed(
        subprocess,
        Popen=Popen,
        run=lambda words, **options: subprocess.run(as_on_windows(words, options), **options),
        CREATE_NEW_PROCESS_GROUP=NEW_PROCESS_GROUP,
    ),
}
real_import = builtins.__import__


def importing(name, globals=None, locals=None, fromlist=(), level=0):
    if str((globals or {}).get("__file__")).startswith(OURS):
        if name in ("fcntl", "grp", "pwd", "resource", "termios"):
            raise ModuleNotFoundError(f"No module named {name!r}")
        if name in MODULES:
            return MODULES[name]
    return real_import(name, globals, locals, fromlist, level)


def is_our_doing():
    frame = sys._getframe(1).f_back
    while (
        frame
        and (file := frame.f_code.co_filename).startswith((STANDARD, "<"))
        and "site-packages" not in file
    ):
        if "importlib" in file:
            return False
        frame = frame.f_back
    return frame and frame.f_code.co_filename.startswith(OURS)


def is_open(path):
    return os.path.realpath(path) in {
        os.path.realpath(it) for it in Path("/proc/self/fd").iterdir() if it.is_file()
    }


def audit(event, arguments):
    if (
        event not in ("open", "os.mkdir", "os.remove", "os.rename", "os.symlink")
        or not is_our_doing()
    ):
        return
    if event == "os.symlink":
        raise OSError(errno.EINVAL, "A required privilege is not held by the client")
    for path in arguments[: 2 if event == "os.rename" else 1]:
        if isinstance(path, int):
            continue
        if os.fsdecode(path).startswith(("/proc/", "/sys/")):
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", path)
        if BAD_NAME.search(Path(os.fsdecode(path)).name.replace("..", "")):
            raise OSError(errno.EINVAL, "Invalid argument", path)
        if event in ("os.remove", "os.rename") and is_open(path):
            raise PermissionError(errno.EACCES, "The file is being used by another process", path)


builtins.__import__ = importing
sys.addaudithook(audit)
warnings.filterwarnings("ignore", category=EncodingWarning)
warnings.filterwarnings("error", category=EncodingWarning, module="abmfit")
