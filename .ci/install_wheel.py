"""Build the wheel, install it in a new environment outside the checkout, and try it there.

`newest` takes this machine's newest Python, and the newest dependencies. `oldest` takes its oldest supported
Python, and the lower bound of each dependency.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = ("cluster", "hardware", "learn", "rl")
TESTS = (
    ROOT / ".ci/test_installed.py",
    # Each Python gets another Brian2, whose compiled code keeps its random numbers in another way.
    ROOT / "tests/sources/test_brian.py::test_compiled_noise_ignores_block_sizes_and_other_networks",
)

# Compiled dependencies have no wheels for a pre-release, nor always for PyPy or a free-threaded build.
_PROBE = """
import ensurepip, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def pythons() -> dict[tuple[int, ...], Path]:
    """The supported interpreters on PATH and in pyenv, by version. This one is always among them."""
    folders = [Path(folder) for folder in os.get_exec_path()]
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders += pyenv.glob("versions/*/bin")
    found: dict[tuple[int, ...], Path] = {}
    for path in (path for folder in folders for path in folder.glob("python3*")):
        if re.fullmatch(r"python3(\.\d+)?", path.name) and shutil.which(path):
            done = subprocess.run([path, "-c", _PROBE], capture_output=True, text=True)
            if done.returncode == 0:  # pyenv's shim for a version that is not selected fails
                found.setdefault(tuple(map(int, done.stdout.split())), path.absolute())
    found[sys.version_info[:3]] = Path(sys.executable)
    least = tuple(map(int, PROJECT["requires-python"].removeprefix(">=").split(".")))
    return {version: path for version, path in found.items() if version >= least}


def lower_bounds() -> list[str]:
    extras = [each for extra in EXTRAS for each in PROJECT["optional-dependencies"][extra]]
    return [each.replace(">=", "==") for each in PROJECT["dependencies"] + extras if ">=" in each]


def main(age: str) -> None:
    found = pythons()
    version = {"newest": max, "oldest": min}[age](found)
    print(f"The wheel on Python {'.'.join(map(str, version))}, with the {age} dependencies", flush=True)
    with tempfile.TemporaryDirectory(prefix="closedloop-wheel-") as name:
        folder = Path(name)
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        environment |= {"CYTHON_CACHE_DIR": str(folder / "cython"), "PIP_DISABLE_PIP_VERSION_CHECK": "1"}

        def run(*command: str | Path, cwd: Path = folder) -> None:
            if status := subprocess.run(command, cwd=cwd, env=environment).returncode:
                sys.exit(status)

        run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder, cwd=ROOT)
        (wheel,) = folder.glob("*.whl")
        run(found[version], "-m", "venv", "venv")
        python = folder / "venv/bin/python"
        wanted = lower_bounds() if age == "oldest" else []
        run(python, "-m", "pip", "install", "--quiet", "--no-compile", wheel, "pytest", "hypothesis", *wanted)
        # An old package uses what its own, new, dependencies deprecate. Python hides that from users.
        lenient = ["-W", "ignore::DeprecationWarning"] if age == "oldest" else []
        run(python, "-m", "pytest", "--quiet", "-p", "no:cacheprovider", *lenient, *TESTS)


if __name__ == "__main__":
    main(*sys.argv[1:])
