"""The sample's figures and report, and a rerun with nothing to do, against release 0.1.0.

The release is unpacked from this repository and fits the sample once. Both versions then work on
copies of that folder, in turn. Figures are timed inside `sstnet run`, from before Matplotlib is
loaded; a rerun is the whole command. Times are CPU seconds, with one worker and one BLAS thread.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from harness import main, target

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "4854ed0"
REPEATS = 11
TIMED_RUN = """
import sys, time
from sstnet.cli import main
from sstnet import pipeline
try:
    from sstnet.pipeline import stages
except ImportError:  # in the release it is one module
    stages = pipeline

def timed(*arguments, draw=stages._update_figures):
    assert "matplotlib" not in sys.modules
    began = time.process_time()
    draw(*arguments)
    print(time.process_time() - began)

stages._update_figures = timed
main(sys.argv[1:])
"""


def run(code: Path, out: Path, start: tuple[str, str] = ("-m", "sstnet")) -> str:
    """What `sstnet run north-pacific` prints. Both versions keep their bytecode beside `out`."""
    environment = os.environ | {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}
    environment |= {
        "PYTHONPYCACHEPREFIX": str(out.parent / "bytecode"),
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, *start, "run", "north-pacific", "--out", out.name, "--workers=1"]
    done = subprocess.run(command, env=environment, cwd=out.parent, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def figures(code: Path, out: Path) -> float:
    for name in ("report.html", "summary.json"):  # a first run has just written its tables too
        (out / name).unlink()
    return float(run(code, out, start=("-c", TIMED_RUN)).split()[0])


def rerun(code: Path, out: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(code, out)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def against_release() -> None:
    """Medians over pairs of runs, after one pair that warms the caches."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        archive = subprocess.check_output(["git", "archive", "--format=tar", RELEASE], cwd=ROOT)
        (scratch / "release.tar").write_bytes(archive)
        shutil.unpack_archive(scratch / "release.tar", scratch / "release")
        old, new = (scratch / "release", scratch / "old"), (ROOT, scratch / "new")
        run(*old)
        shutil.copytree(old[1], new[1])

        for work, measure in (("figures and report", figures), ("an idle rerun", rerun)):
            pairs = [(measure(*old), measure(*new)) for _ in range(REPEATS + 1)][1:]
            before, after = map(median, zip(*pairs, strict=True))
            ratio = median(second / first for first, second in pairs)
            target(
                f"{work}, {after:.2f} s over {before:.2f} s",
                ratio,
                high=0.6 if "figures" in work else 0.5,
            )


if __name__ == "__main__":
    main([against_release], __doc__)
