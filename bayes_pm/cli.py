"""The ``bayes-pm`` command. It imports the rest of the package only once it has work to do."""

import ast
import dataclasses
import functools
import inspect
import re
import shlex
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_pm as bpm
from bayes_pm.errors import BayesPMWarning, InputError, silenced

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

# The keywords of read_log as flags.
_READING: dict[str, tuple[Any, str]] = {
    "unit": (list[str], "Column that names the unit. Repeat if several do so together."),
    "time": (list[str], "Column of times or dates. Repeat for its time of day."),
    "event": (str, "Column that says CM or PM."),
    "where": (list[str], "COLUMN=VALUE keeps those rows. Repeat for more values or columns."),
    "cm": (list[str], "Label that means a failure. Repeat for more."),
    "pm": (list[str], "Label that means PM. Repeat for more."),
    "replace": (list[str], "Label that means replacement by a new unit."),
    "other": (str, "'ignore' leaves out rows with any other label."),
    "ignore": (list[str], "Label whose rows are left out."),
    "end_labels": (list[str], "Label that means the end of observation."),
    "pm_type": (str, "Column that names the type of PM."),
    "cost": (list[str], "Column of costs."),
    "downtime": (str, "Column of downtimes."),
    "count": (str, "Column that says how many failures a row stands for."),
    "covariates": (list[str], "Column that describes the units; report models its effect."),
    "ignore_columns": (list[str], "Column that gets no role and raises no doubt."),
    "fill_down": (list[str], "Column whose empty cells repeat the value above."),
    "wide": (bool, "Whether records stand side by side, as in a column for each unit."),
    "pm_table": (str, "A second file, of PM."),
    "pm_columns": (list[str], "ROLE=COLUMN in the file of PM, as in time=Completed."),
    "pm_at_failure": (str, "'ignore' or 'keep' rows of the file of PM on a failure's date."),
    "units": (str, "A file with one row a unit."),
    "units_columns": (list[str], "unit=COLUMN in the file of units."),
    "gaps": (str, "A file of unobserved stretches."),
    "gaps_columns": (list[str], "ROLE=COLUMN in the file of gaps, for unit, start and end."),
    "installed": (str, "When units were new: a column, date or time."),
    "start": (str, "When observation began: a column, date or time."),
    "end": (str, "When observation ended: a column, date, time or 'last'."),
    "age": (str, "Age at the start: a column or a number."),
    "single_unit": (bool, "Take all rows as one unit."),
    "failures_only": (bool, "Take every row as a failure."),
    "time_between": (bool, "Times count from the previous row."),
    "time_unit": (str, "The unit of plain times, such as hours."),
    "downtime_unit": (str, "The unit of the downtimes."),
    "downtime_ages": (bool, "Whether a unit ages while it is down."),
    "dayfirst": (bool, "Whether 03/04/2021 is 3 April."),
    "date_format": (str, "A pattern such as %y-%m-%d, or excel or unix."),
    "decimal": (str, "The decimal mark."),
    "separator": (str, "The character between cells, or tab."),
    "encoding": (str, "The encoding of a text file."),
    "sheet": (str, "The sheet of a workbook."),
    "bad_rows": (str, "'ignore' leaves out unreadable rows, and names them."),
}
_PAIRED = ("where", "pm_columns", "units_columns", "gaps_columns")
_QUOTED = r"'[^']*'|\"[^\"]*\""
_KEYWORD = re.compile(
    rf"\b({'|'.join(_READING)})=(True|False|\[(?:{_QUOTED}|[^\]])*\]|\{{(?:{_QUOTED}|[^}}])*\}}"
    rf"|{_QUOTED}|(?=[\s,.;:)]|$))"
)
_EXAMPLE = "example:"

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


def _in_flags(message: str) -> str:
    """Rewrite the keywords of `read_log` in a message as this command's flags."""

    def flag(match: re.Match[str]) -> str:
        name, value = match[1].replace("_", "-"), match[2]
        if value in ("True", "False", ""):
            return f"--{'no-' * (value == 'False')}{name}"
        items = re.findall(_QUOTED, value) or ["..."]
        if value.startswith("{"):
            with suppress(ValueError, SyntaxError):
                items = [
                    shlex.quote(f"{key}={item}")
                    for key, some in ast.literal_eval(value).items()
                    for item in (some if isinstance(some, list) else [some])
                ]
        return " ".join(f"--{name} {item}" for item in items)

    return _KEYWORD.sub(flag, message)


def _paired(option: str, items: list[str]) -> dict[str, list[str]]:
    """Turn the repeats of a flag such as ``--where class=fire`` into the keyword's dict."""
    pairs: dict[str, list[str]] = {}
    for item in items:
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"{option}= takes a name and a value joined by '=', not {item!r}.")
        pairs.setdefault(key, []).append(value)
    return pairs


def _read(log: str, reading: dict[str, Any]) -> Any:
    from bayes_pm.bundled import bundled_file

    if log.startswith(_EXAMPLE):
        if not reading:
            return bpm.example_log(log.removeprefix(_EXAMPLE))
        log = str(bundled_file("data", log.removeprefix(_EXAMPLE), ".csv"))
    pairs = {name: _paired(name, reading[name]) for name in _PAIRED if name in reading}
    return bpm.read_log(log, **reading | pairs)


def _check_output(output: Path) -> None:
    """Refuse before the long work, and never write over a log."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page. End {output} in .html.")
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"Cannot write {output}. Choose a file in an existing folder.")


def _deliver(report: Any, output: Path, export: Path | None) -> None:
    report.save(output)
    try:  # before printing, which a closed pipe would stop
        files = [] if export is None else report.export(export)
    finally:
        print(f"{report.describe()}\nWrote {output}")
    if files:
        print(f"Wrote {len(files)} files to {export}")


def _command_line() -> str:
    return shlex.join(["bayes-pm", *sys.argv[1:]])


@app.command()
@_reads_a_log
def report(
    log: Log,
    cost_cm: Annotated[float, typer.Option(help="Cost of a failure and its repair.")],
    cost_pm: Annotated[float, typer.Option(help="Cost of a PM.")],
    cost_replace: Annotated[float | None, typer.Option(help="Cost of a new unit.")] = None,
    cost_finding: Annotated[float, typer.Option(help="Cost of a defect that a PM finds.")] = 0.0,
    horizon: Annotated[float | None, typer.Option(help="Count costs over this time.")] = None,
    discount: Annotated[float, typer.Option(help="Continuous rate per time unit.")] = 0.0,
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
    title: Annotated[str | None, typer.Option(help="The report's title.")] = None,
    output: Output = Path("report.html"),
    export: Export = None,
    seed: Seed = None,
    quiet: Quiet = False,
    **reading: Any,
) -> None:
    """Choose models, find the cheapest policy, and write one HTML page."""
    from bayes_pm.parallel import resolve_seed

    _check_output(output)
    events, seed = _read(log, reading), resolve_seed(seed)
    costs = bpm.Costs(cost_cm, cost_pm, cost_replace, finding=cost_finding)
    differences: dict[str, Any] = {"covariates": reading.get("covariates"), "frailty": frailty}
    differences = {name: value for name, value in differences.items() if value}
    source, models = events, None
    if model:
        models = [bpm.Model.from_toml(name).replace(**differences) for name in model]
    elif differences and (standard or frailty):
        models, standard = bpm.standard_models(events, **differences), False
    elif differences:
        with silenced():  # the report prints them
            source = bpm.auto_fit(events, random_seed=seed, progressbar=not quiet, **differences)
    result = bpm.report(
        source,
        costs,
        models=models,
        standard=standard,
        horizon=horizon,
        discount=discount,
        title=title or f"Maintenance report: {Path(log).name}",
        command=_command_line(),
        random_seed=seed,
        progressbar=not quiet,
    )
    _deliver(result, output, export)


@app.command()
@_reads_a_log
def check(log: Log, **reading: Any) -> None:
    """Read a log, and print what is in doubt and what was read, merged, ignored and assumed."""
    with silenced():
        events = _read(log, reading)
    for doubt in events.account.doubts:
        print(f"Warning: {_in_flags(doubt)}")
    print(events.describe().splitlines()[0])
    print(_in_flags(dataclasses.replace(events.account, doubts=()).describe()))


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
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    _check_output(output)
    pool = ProcessPoolExecutor(workers, get_context("spawn")) if workers > 1 else nullcontext()
    with pool as executor:
        findings = bpm.sensitivity.run_file(
            study, executor=executor, checkpoint=checkpoint, random_seed=seed, progressbar=not quiet
        )
    _deliver(bpm.report(findings, command=_command_line(), progressbar=not quiet), output, export)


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

    def brief(message: Any, category: type[Warning], *place: Any) -> str:
        ours = issubclass(category, BayesPMWarning)
        return f"Warning: {_in_flags(str(message))}\n" if ours else usual(message, category, *place)

    warnings.formatwarning = brief  # type: ignore[assignment]
    # A unit's name may lie outside the terminal's encoding.
    getattr(sys.stdout, "reconfigure", dict)(errors="backslashreplace")
    try:
        app()
    except InputError as error:
        print(f"Error: {_in_flags(str(error))}", file=sys.stderr)
        sys.exit(2)
    finally:
        warnings.formatwarning = usual
