"""The sample's figures and report, and a rerun with nothing to do, against release 0.1.0.

The release is unpacked from this repository and fits the sample once. Both versions then work on
copies of that folder, in turn. Figures are timed inside `sstnet run`, from before Matplotlib is
loaded; a rerun is the whole command. Times are CPU seconds, with one worker and one BLAS thread.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "4854ed0"
MOST = 0.5  # of the release's time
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


def main(scratch: Path, fitted: Path | None, repeats: int) -> bool:
    archive = subprocess.check_output(["git", "archive", "--format=tar", RELEASE], cwd=ROOT)
    (scratch / "release.tar").write_bytes(archive)
    shutil.unpack_archive(scratch / "release.tar", scratch / "release")
    old, new = (scratch / "release", scratch / "old"), (ROOT, scratch / "new")
    if fitted:
        shutil.copytree(fitted, old[1])
    run(*old)
    shutil.copytree(old[1], new[1])

    met = True
    for name, measure in (("Figures and report", figures), ("A rerun with nothing to do", rerun)):
        pairs = [(measure(*old), measure(*new)) for _ in range(repeats + 1)][1:]
        before, after = map(median, zip(*pairs, strict=True))
        ratio = median(second / first for first, second in pairs)
        met &= ratio <= MOST
        verdict = "met" if ratio <= MOST else "MISSED"
        print(
            f"{verdict:6}  {name}: {after:.2f} s over {before:.2f} s: {ratio:.2f} (at most {MOST})"
        )
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fitted", type=Path, help="the release's results, to spare the fit")
    parser.add_argument("--repeats", type=int, default=5, help="after one that warms the caches")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not main(Path(folder), arguments.fitted, arguments.repeats))
