"""The ``bayes-pm`` command. It imports the rest of the package only once it has work to do."""

import atexit
import dataclasses
import functools
import gc
import inspect
import shlex
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_pm as bpm
from bayes_pm.cli import sources
from bayes_pm.cli.compiling import BATCHES, compile_batch
from bayes_pm.cli.reading import READING as _READING
from bayes_pm.cli.reading import in_flags, read
from bayes_pm.errors import BayesPMWarning, InputError, silenced

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Log = Annotated[str, typer.Argument(help="A CSV, TSV, Excel or Parquet file, or example:stubs.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")]
Export = Annotated[Path | None, typer.Option(help="A folder for every table, figure and result.")]
Seed = Annotated[int | None, typer.Option(help="Seed. By default one is drawn and reported.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def _reads_a_log(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of reading in place of its ``**reading``; pass on those given."""

    @functools.wraps(command)
    def with_flags(**options: Any) -> None:
        command(**{n: x for n, x in options.items() if n not in _READING or x not in (None, [])})

    own = list(inspect.signature(command).parameters.values())[:-1]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(help=text)],
        )
        for name, (kind, text) in _READING.items()
    ]
    with_flags.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in (*own, *flags)}
    return with_flags


def _check_output(output: Path) -> None:
    """Refuse before the long work, and never write over a log."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page. End {output} in .html.")
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"Cannot write {output}. Choose a file in an existing folder.")


def _announce(text: str, quiet: bool) -> None:
    """Speak before the slow imports, and also where a progress bar would not show."""
    if not quiet:
        print(text, file=sys.stderr, flush=True)


def _deliver(report: Any, output: Path, export: Path | None) -> None:
    report.save(output)
    try:  # before printing, which a closed pipe would stop
        files = [] if export is None else report.export(export)
    finally:
        print(f"{report.describe()}\nWrote {output}")
    if files:
        print(f"Wrote {len(files)} files to {export}")


def _models_target(target: Path | None, is_plant: bool) -> Path | None:
    """Refuse before the long work, and never write over a log."""
    if target is None:
        return None
    if is_plant:
        return target.with_suffix("") if target.suffix.lower() == ".nc" else target
    if target.suffix.lower() != ".nc":
        raise InputError(f"Models are saved as netCDF. End {target} in .nc.")
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"Cannot write {target}. Choose a file in an existing folder.")
    return target


def _pool(workers: int) -> AbstractContextManager[Any]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    return ProcessPoolExecutor(workers, get_context("spawn")) if workers > 1 else nullcontext()


def _check_plant(output: Path, fleet_size: int | None) -> None:
    from bayes_pm.reporting.plant_page import classes_folder

    if fleet_size is not None:
        raise InputError("Each class has a size of its own, from its log. Leave out --fleet-size.")
    if classes_folder(output).is_file():
        raise InputError(
            f"{classes_folder(output)} is a file, but the classes' reports need a folder of that "
            "name. Choose another --output."
        )


def _prices(flag: str, items: list[str]) -> float | dict[str, float]:
    """Turn the repeats of a flag into one price, or prices by name with one for all others."""
    from bayes_pm.decisions.pricing.costs import OTHERS

    prices = {}
    for item in items:
        name, _, price = item.rpartition("=")
        try:
            prices[name.strip() or OTHERS] = float(price)
        except ValueError:
            raise InputError(f"{flag} takes a number, or NAME=NUMBER, not {item!r}.") from None
    return prices[OTHERS] if prices.keys() == {OTHERS} else prices


def _command_line() -> str:
    return shlex.join(["bayes-pm", *sys.argv[1:]])


@app.command()
@_reads_a_log
def report(
    log: Annotated[str, typer.Argument(help="A log as for check, or what --save-models wrote.")],
    cost_cm: Annotated[
        list[str],
        typer.Option(help="Cost of a failure and its repair. Add MODE=COST for a mode's own."),
    ],
    cost_pm: Annotated[
        list[str], typer.Option(help="Cost of a PM. Add TASK=COST for a type of PM's own.")
    ],
    cost_setup: Annotated[
        float, typer.Option(help="Cost of a stop for PM, shared by the tasks done on it.")
    ] = 0.0,
    cost_replace: Annotated[float | None, typer.Option(help="Cost of a new unit.")] = None,
    cost_finding: Annotated[float, typer.Option(help="Cost of a defect that a PM finds.")] = 0.0,
    horizon: Annotated[float | None, typer.Option(help="Count costs over this time.")] = None,
    discount: Annotated[float, typer.Option(help="Continuous rate per time unit.")] = 0.0,
    min_saving: Annotated[
        float, typer.Option(help="The least share of today's cost that a change must save.")
    ] = 0.05,
    min_probability: Annotated[
        float, typer.Option(help="How likely a change must be to save something.")
    ] = 0.9,
    remaining_life: Annotated[
        float | None, typer.Option(help="How long the fleet has left to gain from a trial.")
    ] = None,
    fleet_size: Annotated[
        int | None, typer.Option(min=1, help="Units in the fleet. By default, those in service.")
    ] = None,
    audit: Annotated[
        bool, typer.Option(help="Test the advice by refitting. It takes time.")
    ] = True,
    model: Annotated[
        list[str] | None,
        typer.Option(help="A TOML file or bundled name, to use as it is. Repeat for more."),
    ] = None,
    standard: Annotated[
        bool, typer.Option("--standard", help="Compare the papers' 28 models alone.")
    ] = False,
    frailty: Annotated[
        bool, typer.Option("--frailty", help="The 28, with a lognormal frailty.")
    ] = False,
    by: Annotated[
        str | None, typer.Option(help="Column of classes: rank them, each with its own report.")
    ] = None,
    workers: Annotated[int, typer.Option(min=1, help="Processes to run classes in.")] = 1,
    save_models: Annotated[
        Path | None,
        typer.Option(help="An .nc file for the fitted models; with --by, a folder of them."),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The report's title.")] = None,
    output: Output = Path("report.html"),
    export: Export = None,
    seed: Seed = None,
    quiet: Quiet = False,
    **reading: Any,
) -> None:
    """Choose models, say whether to change the PM, and write one HTML page."""
    _check_output(output)
    _announce(f"Reading {log}, then choosing models and pricing policies.", quiet)
    from bayes_pm.arguments import check_positive
    from bayes_pm.decisions.advice.judgement import Thresholds
    from bayes_pm.decisions.pricing.objective import Objective
    from bayes_pm.parallel import resolve_seed
    from bayes_pm.reporting.plant import report_plant

    # Checked here too, so that a slip shows before the fits and not once for each class.
    Objective(horizon=horizon, discount=discount)
    Thresholds(min_saving, min_probability)
    if remaining_life is not None:
        check_positive("--remaining-life", remaining_life)
    prices = _prices("--cost-cm", cost_cm), _prices("--cost-pm", cost_pm), cost_replace
    costs, seed = bpm.Costs(*prices, finding=cost_finding, setup=cost_setup), resolve_seed(seed)
    choice = sources.Choice(model or [], standard, frailty, reading.get("covariates", []))
    if sources.is_saved(log):
        sources.refuse_refitting(log, choice, by, reading)
    is_plant = by is not None or Path(log).is_dir()
    target = _models_target(save_models, is_plant)
    question: dict[str, Any] = {
        "horizon": horizon,
        "discount": discount,
        "min_saving": min_saving,
        "min_probability": min_probability,
        "remaining_life": remaining_life,
        "fleet_size": fleet_size,
        "audit": audit,
        "title": title or f"Maintenance report: {Path(log).name}",
        "command": _command_line(),
        "random_seed": seed,
        "progressbar": not quiet,
    }
    if not is_plant:
        if workers > 1:
            raise InputError("--workers runs classes side by side. Give --by, or leave it out.")
        source, options = sources.one_source(log, choice, reading, target, seed, quiet)
        _deliver(bpm.report(source, costs, **options, **question), output, export)
    else:
        _check_plant(output, fleet_size)
        logs, options = sources.class_sources(log, by, choice, reading, seed)
        with _pool(workers) as executor:
            plant = report_plant(
                logs, costs, save_models=target, executor=executor, **options, **question
            )
        _deliver(plant, output, export)
        if not plant.pages:
            raise InputError("No class could be analysed. The page gives each one's reason.")
    if target is not None:
        print(f"Saved the models to {target}")


@app.command()
@_reads_a_log
def check(log: Log, **reading: Any) -> None:
    """Read a log, and print what is in doubt and what was read, merged, ignored and assumed."""
    with silenced():
        events = read(log, reading)
    for doubt in events.account.doubts:
        print(f"Warning: {in_flags(doubt)}")
    print(events.describe().splitlines()[0])
    print(in_flags(dataclasses.replace(events.account, doubts=()).describe()))


@app.command()
def sensitivity(
    study: Annotated[Path, typer.Argument(help="A TOML file that describes the study.")],
    output: Output = Path("sensitivity.html"),
    export: Export = None,
    checkpoint: Annotated[
        Path | None, typer.Option(help="A folder of finished cells, from which to resume.")
    ] = None,
    workers: Annotated[int, typer.Option(min=1, help="Processes to run cells in.")] = 1,
    seed: Annotated[int | None, typer.Option(help="In place of the file's own.")] = None,
    quiet: Quiet = False,
) -> None:
    """Run a sensitivity study from a TOML file, and write one HTML page."""
    _check_output(output)
    _announce(f"Running {study}.", quiet)
    with _pool(workers) as executor:
        findings = bpm.sensitivity.run_file(
            study, executor=executor, checkpoint=checkpoint, random_seed=seed, progressbar=not quiet
        )
        with suppress(InputError), silenced():  # the report says if there is none
            findings.safest(executor=executor, progressbar=not quiet)
    _deliver(bpm.report(findings, command=_command_line(), progressbar=not quiet), output, export)


@app.command("compile")
def compile_kernels() -> None:
    """Compile now, on several cores, what a first report would otherwise wait for."""
    _announce("Compiling bayes_pm. That takes under a minute, and is kept for later runs.", False)
    with _pool(len(BATCHES)) as executor:
        list(executor.map(compile_batch, BATCHES))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bayes-pm {bpm.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """From a maintenance log to a PM policy with its uncertainty."""


def main() -> None:
    """Run the command. A user's mistake ends it with status 2 and no traceback."""
    usual = warnings.formatwarning
    atexit.register(gc.freeze)  # a last search of every library for garbage takes a second

    def brief(message: Any, category: type[Warning], *place: Any) -> str:
        ours = issubclass(category, BayesPMWarning)
        return f"Warning: {in_flags(str(message))}\n" if ours else usual(message, category, *place)

    warnings.formatwarning = brief  # type: ignore[assignment]
    # A unit's name may lie outside the terminal's encoding.
    getattr(sys.stdout, "reconfigure", dict)(errors="backslashreplace")
    try:
        app()
    except InputError as error:
        print(f"Error: {in_flags(str(error))}", file=sys.stderr)
        sys.exit(2)
    finally:
        warnings.formatwarning = usual
