"""The scripts, with a stand-in for Python that records its calls and installs nothing."""

import os
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs bash")

PYTHON = """#!/usr/bin/env bash
case "$1 $2" in
    "--version ") echo "Python 3.$MINOR.0" ;;
    "-c "*) [ "$MINOR" -ge 11 ] ;;
    "-m venv") mkdir -p "$4/bin" && cp "$0" "$4/bin/python" ;;
    "-m pip")
        [[ " $* " == *" --prefer-binary "* ]] || exit 1
        echo "${!#}" >>"$LOG"
        [ "$PIP_STATUS" != ctrl-c ] || { trap 'exit 1' INT; kill -INT 0; }
        exit "$PIP_STATUS" ;;
    "-P -m")
        # The real sstnet runs for as long as an extra that the test names is not installed.
        for extra in $NEEDED; do
            grep -q "[[,]$extra[],]" "$LOG" || exec "$REAL_PYTHON" -c "$WITHOUT_EXTRAS" "${@:4}"
        done
        printf '%s\\n' "$@"
        exit "$STATUS" ;;
    *) printf '%s\\n' "$@" ;;
esac
"""
WITHOUT_EXTRAS = """
import os, pathlib, sys
installed = pathlib.Path(os.environ["LOG"]).read_text().rpartition("[")[2]
modules = {"grib": "cfgrib", "zarr": "zarr", "cluster": "distributed", "reproduce": "gglasso"}
for extra, module in modules.items():
    if extra not in installed or "never" in os.environ["NEEDED"]:
        sys.modules[module] = None
from sstnet.cli import main
main()
"""


@pytest.fixture
def checkout(tmp_path):
    root = tmp_path.resolve() / "my checkout"
    shutil.copytree(Path(__file__).parents[1] / "scripts", root / "scripts")
    (root / "pyproject.toml").write_text("first")
    (root / "python").write_text(PYTHON)
    (root / "python").chmod(0o755)
    (root / "log").touch()
    return root


def script(root, name, *arguments, minor=11, pip_status=0, needed="", status=0):
    variables = {"PYTHON": root / "python", "LOG": root / "log"}
    variables |= {"MINOR": str(minor), "PIP_STATUS": str(pip_status), "PATH": os.environ["PATH"]}
    variables |= {"NEEDED": needed, "STATUS": str(status), "WITHOUT_EXTRAS": WITHOUT_EXTRAS}
    variables |= {"REAL_PYTHON": sys.executable, "PYTHONPATH": Path(__file__).parents[1]}
    return subprocess.run(
        [root / "scripts" / name, *arguments],
        env=variables | {"TMPDIR": root, "HOME": root},
        cwd=root,
        capture_output=True,
        text=True,
        check=False,
        # As at a terminal: Ctrl-C is not ignored, and goes to this command's processes alone.
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def installs(root):
    return (root / "log").read_text().replace(str(root), ".").splitlines()


def test_it_installs_once_and_again_when_the_requirements_change(checkout):
    assert script(checkout, "sstnet", "run", "a b").stdout.endswith("sstnet\nrun\na b\n")
    script(checkout, "sstnet", "--help")
    assert installs(checkout) == ["."]
    (checkout / "pyproject.toml").write_text("second")
    for name in ("test", "sstnet", "test"):
        script(checkout, name)
    assert installs(checkout) == [".", ".[dev]"]


def test_a_failed_installation_is_tried_again(checkout):
    assert script(checkout, "sstnet", pip_status=1).returncode == 2
    assert script(checkout, "sstnet").returncode == 0
    assert installs(checkout) == [".", "."]


def test_an_old_python_is_named(checkout):
    done = script(checkout, "sstnet", minor=10)
    assert done.returncode == 2
    assert "needs Python 3.11 or later" in done.stderr
    assert "Python 3.10.0" in done.stderr


def test_ctrl_c_during_an_installation_is_no_failure(checkout):
    done = script(checkout, "sstnet", pip_status="ctrl-c")
    assert done.returncode == 130
    assert "failed" not in done.stderr


@pytest.fixture
def data(checkout):
    """A GRIB file that only its contents give away, a study that names it, and a Zarr store."""
    (checkout / "my data.bin").write_bytes(b"GRIB" + bytes(100))
    (checkout / "study.toml").write_text(
        '[source]\nkind = "files"\npath = "my data.bin"\n[sites]\npoints = ["A", "B"]\n'
    )
    (checkout / "store.zarr").mkdir()
    (checkout / "store.zarr" / "zarr.json").write_text("{}")


@pytest.mark.slow
@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("extra", "arguments"),
    [
        ("reproduce", ["reproduce", "simulation", "--workers", "2"]),
        ("cluster", ["run", "north-pacific", "--scheduler", "never contacted"]),
        ("grib", ["run", "study.toml", "--workers", "1"]),
        ("zarr", ["inspect", "store.zarr"]),
    ],
)
def test_a_missing_extra_is_installed_and_the_command_runs_again(checkout, extra, arguments):
    done = script(checkout, "sstnet", *arguments, needed=extra, status=7)
    assert installs(checkout) == [".", f".[{extra}]"], done.stderr
    assert done.stdout.splitlines() == ["-P", "-m", "sstnet", *arguments]
    assert done.returncode == 7
    assert "Error" not in done.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_temporary_files_are_removed_before_the_restart(checkout):
    with zipfile.ZipFile(checkout / "data.zip", "w") as archive:
        archive.write(checkout / "my data.bin", "data.grib")
    assert script(checkout, "sstnet", "inspect", "data.zip", needed="grib").returncode == 0
    assert installs(checkout) == [".", ".[grib]"]
    assert not list(checkout.glob("sstnet-zip-*"))


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_an_extra_that_does_not_help_is_tried_only_once(checkout):
    done = script(checkout, "sstnet", "inspect", "my data.bin", needed="never")
    assert installs(checkout) == [".", ".[grib]"]
    assert done.returncode == 2
    assert "Error: my data.bin: Reading this format needs cfgrib" in done.stderr


def test_any_other_mistake_installs_nothing(checkout):
    done = script(checkout, "sstnet", "run", "absent.toml", needed="never")
    assert (done.returncode, installs(checkout)) == (2, ["."])
    assert done.stderr.count("Error") == 1
