"""The commands. Each imports its heavy modules only when it runs, so that --help is instant."""

from pathlib import Path
from typing import Annotated

import typer

import sstnet
from sstnet.errors import SstnetError, without_warnings
from sstnet.parallel import Workers

_USUAL_ORIGIN = "north-pacific"

app = typer.Typer(
    help="Networks of direct dependence in sea surface temperature, and when in the year they "
    "change.\n\nTo begin: sstnet run north-pacific-seasons",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A TOML file, or a built-in study: north-pacific, …")
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Where the outputs go. Default: results/<name>."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Change a setting, to a TOML value or a bare string. May be repeated.",
    ),
]
WorkerCount = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Local processes. Default: one for each core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Use this dask.distributed cluster."),
]
Replicates = Annotated[
    int | None,
    typer.Option(
        "--bootstrap",
        metavar="N",
        help="Also refit on N resamples of the years, to see which edges and dates hold.",
    ),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sstnet {sstnet.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Hold the options that come before a command."""


def _run_stages(
    context: typer.Context,
    study: StudyName,
    out: Out = None,
    overrides: Overrides = None,
    bootstrap: Replicates = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    more = [] if bootstrap is None else [f"bootstrap.replicates={bootstrap}"]
    loaded = sstnet.load_study(study, [*(overrides or ()), *more])

    from sstnet.cli import recap
    from sstnet.pipeline import stages

    with Workers(workers, scheduler) as pool:
        until: stages.Stage = "fit" if context.info_name == "fit" else "plot"
        result = stages.run(loaded, out, until=until, workers=pool)
    print(recap.of_run(result, loaded.figures))


app.command("run", help="Run every stage, skipping what is up to date.")(_run_stages)


@app.command()
def fetch(study: StudyName, out: Out = None, overrides: Overrides = None) -> None:
    """Download the data that are not in the cache yet."""
    sstnet.run(sstnet.load_study(study, overrides or ()), out, until="fetch")
    print("The data are ready.")


@app.command()
def cube(study: StudyName, out: Out = None, overrides: Overrides = None) -> None:
    """Fetch, then build the year × day × location cube."""
    from sstnet.cli import recap

    result = sstnet.run(sstnet.load_study(study, overrides or ()), out, until="cube")
    print(recap.of_run(result))


app.command("fit", help="Build the cube, then fit the model and write its tables.")(_run_stages)
app.command("plot", help="Fit, then draw the figures and the report.")(_run_stages)


@app.command()
def check(study: StudyName, overrides: Overrides = None, workers: WorkerCount = None) -> None:
    """Validate a study, and estimate its download, time and memory."""
    from sstnet.cli.check import check_study

    with without_warnings():  # they are among its lines
        for line in check_study(sstnet.load_study(study, overrides or ()), workers):
            print(line, flush=True)


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The file to write: NAME.toml.")],
    origin: Annotated[
        str, typer.Option("--from", metavar="STUDY", help="The study to start from.")
    ] = _USUAL_ORIGIN,
    overrides: Overrides = None,
    data: Annotated[
        str | None,
        typer.Option("--data", metavar="FILE", help="Suit the years, sites and variant to this."),
    ] = None,
) -> None:
    """Write a commented study file: for your data, or as a copy of another study."""
    from sstnet.cli import template

    if data is None:
        path = template.write_study(name, origin, overrides or ())
        print(f"Wrote {path}. Edit it, then give it to `sstnet check` and `sstnet run`.")
        return
    if origin != _USUAL_ORIGIN:
        raise SstnetError(
            "Give --data or --from, not both. To copy a study and change its file, write "
            f"--from {origin} --set source.path=FILE."
        )
    from sstnet.cli import recap, suited

    path = template.new_study_path(name)
    tables, cube = suited.suited_tables(data, overrides or ())
    template.write_tables(path, tables)
    print(recap.of_cube(cube))
    print(f"Wrote {path}, with the {tables['model']['variant']} variant. Next: sstnet run {path}")


@app.command()
def inspect(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A file, glob, folder, Zarr store or address.")
    ],
    variable: Annotated[
        str | None, typer.Option("--variable", metavar="NAME", help="The variable to read.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Show what a data file or an output holds, as sstnet reads it."""
    from sstnet.cli.inspection import inspect_file

    print(inspect_file(file, variable, overrides or ()))


@app.command()
def select(
    study: StudyName,
    out: Out = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare numbers of seasons, longest lags, or basis sizes and numbers of changepoints."""
    from sstnet.pipeline import stages

    loaded = sstnet.load_study(study, overrides or ())
    with Workers(workers, scheduler) as pool:
        print(stages.run_selection(loaded, out, workers=pool).findings())
    print(f"The table and its figure are in {stages.results_folder(loaded, out)}")


@app.command()
def compare(
    study: StudyName,
    out: Out = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Test whether two groups of years have different networks, and map where."""
    from sstnet.cli import recap
    from sstnet.pipeline import comparison, stages

    loaded = sstnet.load_study(study, overrides or ())
    folder = stages.results_folder(loaded, out)
    with Workers(workers, scheduler) as pool:
        print(recap.of_comparison(comparison.run_comparison(loaded, folder, pool)))
    written = sorted(path.name for path in folder.glob("comparison*"))
    maps = ["figures"] if any(folder.glob("figures/comparison*")) else []
    print(f"Outputs in {folder}: {', '.join(written + maps)}")


@app.command()
def evaluate(
    study: StudyName,
    out: Out = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Set models, or other products, beside the study's own record."""
    from sstnet.cli import recap
    from sstnet.pipeline import evaluation, stages

    loaded = sstnet.load_study(study, overrides or ())
    folder = stages.results_folder(loaded, out)
    with Workers(workers, scheduler) as pool:
        found, style = evaluation.run_evaluation(loaded, folder, pool), loaded.figures
    print(recap.paragraphs(found.findings(style.response_source, style.response_month)))
    written = sorted(path.name for path in folder.glob("evaluation*"))
    print(f"Outputs in {folder}: {', '.join(written)}, figures")


@app.command()
def reproduce(
    part: Annotated[
        str, typer.Argument(metavar="PART", help="simulation, prior, scaling, sst, ocean or links.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Default: results/reproduce/<part>."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A short, rough version.")] = False,
    study: Annotated[
        str | None, typer.Option("--study", metavar="STUDY", help="The study for the sst part.")
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option("--truth", metavar="FILE", help="Simulate from this file's true networks."),
    ] = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Regenerate the paper's tables and figures, or compare the variants."""
    from sstnet.experiments.reproduce import reproduce as reproduce_part

    # Its fits are many, and its own tables say which of them to doubt.
    with Workers(workers, scheduler) as pool, without_warnings():
        written = reproduce_part(
            part,
            out,
            quick=quick,
            study=study,
            overrides=overrides or (),
            truth=truth,
            workers=pool,
        )
    print(*written, sep="\n")
