"""The stage of `sstnet evaluate`."""

from pathlib import Path

import xarray as xr

from sstnet.cube.build import READER_REVISION
from sstnet.cube.records import Record, Template
from sstnet.errors import SstnetError, naming
from sstnet.fitting.checks import check
from sstnet.fitting.evaluation import evaluated, evaluating_model
from sstnet.parallel import Workers
from sstnet.pipeline import inputs, preflight, stages
from sstnet.posterior.evaluation import Evaluation
from sstnet.posterior.export import write_evaluation_tables
from sstnet.settings.study import Study
from sstnet.sources.members import Member
from sstnet.sources.source import source_members
from sstnet.storage import fingerprint, stamp


def record_studies(study: Study) -> list[Study]:
    """Return a study for the records' source and for each of their joined ones, or refuse."""
    settings = study.evaluate
    if settings.source is None:
        raise SstnetError(
            "There is nothing to evaluate. Give [evaluate] a source, such as source = "
            '{ path = "models.nc", members = "member" }.'
        )
    if len(settings.join) not in (0, len(study.join)):
        raise SstnetError(
            f"evaluate.join has {len(settings.join)} sources, and the study has {len(study.join)} "
            "[[join]] tables. Give one for each, in their order."
        )
    cube = study.cube.changed(years=settings.years or study.cube.years)
    sources = zip(study.by_source(), (settings.source, *settings.join), strict=False)
    return [own.changed(source=source, cube=cube, join=()) for own, source in sources]


def record_members(study: Study) -> list[Member]:
    """List the members of `evaluate.source`, without reading their values."""
    own = record_studies(study)[0]
    with naming("evaluate.source"):
        return source_members(own.source, inputs.wanted(own), study.evaluate.group)


def _records(study: Study, cube: xr.Dataset, folder: Path) -> list[Record]:
    """List the records, each with a key that changes with its files and its settings."""
    parts, main = record_studies(study), record_members(study)
    with naming("evaluate.join"):
        joined = [source_members(each.source, inputs.wanted(each)) for each in parts[1:]]
    template = Template.of(cube, [each.sites for each in parts], parts[0].cube)
    origin = [(stages.cube_settings(each), inputs.digest(each, folder)) for each in parts]
    return [
        record._replace(key=fingerprint(origin, READER_REVISION, record.label))
        for record in template.records(main, joined)
    ]


def run_evaluation(study: Study, folder: Path, workers: Workers) -> Evaluation:
    """Evaluate the records of `[evaluate]`, and write the tables, the figures and a report."""
    from sstnet.plots.figures import write_evaluation_figures
    from sstnet.plots.report.evaluation import write_evaluation_report

    record_studies(study)
    lagged = study.changed(model=evaluating_model(study.model))
    preflight.refuse_impossible(lagged, fitting=True)
    with stages.open_results(study, folder) as outputs:
        cube = preflight.without_short_records(lagged, stages.update_cube(study, outputs))
        preflight.check_style(study, cube)
        reference, records = (
            check(cube, lagged.model, lagged.sampler),
            _records(study, cube, folder),
        )
        found = evaluated(reference, records, study.evaluate, workers, outputs.checkpoints, True)
        settings = stages.cube_settings(study) | lagged.tables("model", "evaluate", "figures")
        mark = stamp("evaluation", settings, study.sampler.seed)

        def write(folder: Path) -> None:
            write_evaluation_tables(found, folder, study.figures)
            figures = write_evaluation_figures(found, folder / "figures", study.figures, mark)
            page = folder / "evaluation.html"
            given = lagged.given_tables("source", "sites", "join", "cube", "model", "evaluate")
            write_evaluation_report(found, figures, page, study.name, mark, given, study.figures)

        digest = fingerprint([record.key for record in records], study.name, study.sampler.seed)
        outputs.update("evaluation", settings, write, digest, reference.variant.corrections)
    return found
