"""The stage of `sstnet compare`."""

from pathlib import Path

from sstnet.errors import warn
from sstnet.fitting.comparison import compare, comparing_model
from sstnet.fitting.unused_keys import unused_in_study
from sstnet.model.variants import variant_of
from sstnet.parallel import Workers
from sstnet.pipeline import preflight, stages
from sstnet.pipeline.outputs import write_json
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.export import write_differences
from sstnet.settings.study import Study
from sstnet.storage import stamp

_SECTIONS = ("model", "sampler", "graph", "compare")


def comparing_study(study: Study) -> Study:
    """Return the study with a variant that compares years, or refuse its settings."""
    compared = study.changed(model=comparing_model(study.model))
    if study.cube.years is not None or study.compare.years is None:
        first, last = study.cube.years or (0, 0)
        study.compare.positions(range(first, last + 1))
    preflight.refuse_impossible(compared, fitting=True)
    return compared


def run_comparison(study: Study, folder: Path, workers: Workers) -> Comparison:
    """Compare the years of `[compare]`, and write the tables, the maps and each group's fit.

    The cube is the study's own, whatever its variant, so that a fit in the folder stays valid.
    """
    from sstnet.plots.figures import write_comparison  # `sstnet check` need not load Matplotlib

    compared = comparing_study(study)
    warn(*unused_in_study(study))
    with stages.open_results(study, folder) as outputs:
        cube = preflight.without_short_records(compared, stages.update_cube(study, outputs))
        preflight.check_style(study, cube)
        tables = study.model, compared.sampler, study.graph, study.compare
        found = compare(cube, None, *tables, workers=workers, checkpoints=outputs.checkpoints)
        settings = stages.cube_settings(study) | compared.tables(*_SECTIONS)

        def write(folder: Path) -> None:
            write_differences(found, folder / "comparison.csv")
            mark = stamp("comparison", settings, study.sampler.seed) | {"settings": settings}
            write_json(folder / "comparison.json", {"name": study.name} | found.summary() | mark)
            for number, fit in enumerate(found.fits.values(), 1):
                fit.save(folder / f"comparison-{number}.nc")
            write_comparison(found, folder / "figures", study.figures, cube)

        # A table's keys have no order in a record, and that of the groups sets the sign.
        described = {"name": study.name, "groups": list(found.fits)}
        described |= compared.tables(*_SECTIONS, "figures")
        revision = variant_of(compared.model).corrections
        outputs.note_correction("comparison", described, revision)
        outputs.update("comparison", described, write, revision=revision)
    return found
