"""The command line: `weakiv serve`, `weakiv analyze` and `weakiv statistics`.

Exit codes: 0 done, 1 refused or failed, 2 bad usage, 3 not strong under `--fail-if-weak`.
"""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import weakiv
from weakiv.errors import InvalidInput, UnreadableInput, WeakIVError, quote, visible

if TYPE_CHECKING:
    from weakiv.client.arguments import Progress

WEAK_EXIT_CODE = 3

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


class Format(StrEnum):
    text = "text"
    json = "json"
    markdown = "markdown"
    latex = "latex"
    html = "html"


Formula = Annotated[str | None, Option("--formula", "-f", help="y ~ controls | absorbed | x ~ instruments")]
Cluster = Annotated[list[str] | None, Option(help="Cluster by this column; give it twice for two-way.")]
Kind = Annotated[str | None, Option(help="robust (default), iid, cluster, hac or driscoll_kraay.")]
Lags = Annotated[int | None, Option(help="For hac and driscoll_kraay.")]
Time = Annotated[str | None, Option(help="The column of periods.")]
Panel = Annotated[str | None, Option(help="The column of panel units, for hac.")]
Weights = Annotated[str | None, Option(help="The column of analytic weights.")]
Request = Annotated[
    str | None, Option(help="Any other fields, as JSON or as the path of a JSON file. Flags override it.")
]
Output = Annotated[Path | None, Option("--output", "-o", help="Write here instead of standard output.")]


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"weakiv {weakiv.__version__}")
        raise typer.Exit


@app.callback()
def _weakiv(version: Annotated[bool, Option("--version", callback=_version, help="Show the version.")] = False) -> None:
    """Weak-instrument tests and robust inference for instrumental-variables regressions."""


def _request(text: str | None, **sections: dict[str, Any]) -> dict[str, Any]:
    """`--request`, with the flags that were given laid over it."""
    from weakiv.client.arguments import existing_file
    from weakiv.limits import Budget
    from weakiv.schemas.requests import FileRequest
    from weakiv.schemas.validation import parse_json

    text = text or "{}"
    body = text.encode() if text.lstrip().startswith("{") else existing_file(text).read_bytes()
    fields = parse_json(FileRequest, body, Budget()).model_dump(exclude_unset=True, exclude_none=True)
    for section, flags in sections.items():
        if given := {name: value for name, value in flags.items() if value not in (None, [])}:
            fields[section] = fields.get(section, {}) | given
    return fields


def _covariance(kind: str | None, cluster: list[str] | None, **rest: object) -> dict[str, Any]:
    return {"type": kind or ("cluster" if cluster else None), "by": cluster, **rest}


def _write(text: str, output: Path | None) -> None:
    if output is None:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
        return
    try:
        output.write_text(text, encoding="utf-8")
    except OSError as failure:
        raise InvalidInput("cannot_write", f"Cannot write {quote(output, 200)}: {failure.strerror}.") from None


@contextmanager
def _progress_bar() -> "Iterator[Progress | None]":
    if not sys.stderr.isatty():
        yield None
        return
    from rich import console, progress

    rows = progress.TextColumn("{task.completed:,} rows")
    with progress.Progress(
        "{task.description}", progress.BarColumn(), rows, console=console.Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("Reading", total=None)
        yield lambda number, done, total: bar.update(task, description=f"Pass {number}", completed=done, total=total)


def _saved_request(file: Path) -> dict[str, Any]:
    """A statistics document, or any other body that `/v1/analyze` takes."""
    from weakiv.client.arguments import existing_file
    from weakiv.limits import Budget
    from weakiv.schemas.requests import AnalyzeRequest
    from weakiv.schemas.validation import parse_json

    with existing_file(file).open("rb") as stream:
        if stream.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{"):
            stream.seek(0)
            body = stream.read()
            try:
                if json.loads(body).keys() & {"statistics", "reported", "model"}:
                    return parse_json(AnalyzeRequest, body, Budget()).model_dump(exclude_unset=True, exclude_none=True)
            except (ValueError, RecursionError):
                pass
    raise UnreadableInput("missing_field", "Give --formula for a table of data. Only a statistics document needs none.")


@app.command()
def analyze(
    file: Annotated[Path, Argument(help="A table of data, or a statistics document.")],
    formula: Formula = None,
    cluster: Cluster = None,
    covariance: Kind = None,
    lags: Lags = None,
    time: Time = None,
    panel: Panel = None,
    weights: Weights = None,
    alpha: Annotated[float | None, Option(help="The level of the tests; default 0.05.")] = None,
    tau: Annotated[float | None, Option(help="The tolerated relative bias; default 0.1.")] = None,
    estimator: Annotated[list[str] | None, Option(help="An estimator to report; may be repeated.")] = None,
    inference: Annotated[list[str] | None, Option(help="A robust test to report; may be repeated.")] = None,
    request: Request = None,
    url: Annotated[str | None, Option(help="Upload the file to this server instead of working here.")] = None,
    api_key: Annotated[str | None, Option(envvar="WEAKIV_API_KEY", help="For --url; or set WEAKIV_API_KEY.")] = None,
    format: Annotated[Format | None, Option(help="Default text.")] = None,
    as_json: Annotated[bool, Option("--json", help="The same as --format json.")] = False,
    output: Output = None,
    fail_if_weak: Annotated[bool, Option("--fail-if-weak", help="Exit with 3 unless the verdict is strong.")] = False,
) -> None:
    """Test the instruments, and report what can be concluded."""
    if as_json and format not in (None, Format.json):
        raise typer.BadParameter("give --json or --format, not both")
    fields = _request(
        request,
        model={"formula": formula, "weights": weights},
        covariance=_covariance(covariance, cluster, lags=lags, time=time, panel=panel),
        options={"alpha": alpha, "tau": tau, "estimators": estimator, "inference": inference}
        | {"curves": format is Format.html or None},
    )
    saved = {"data": file} if "model" in fields else _saved_request(file)
    fields = saved | fields | {"options": saved.get("options", {}) | fields.get("options", {})}
    if url is None:
        with _progress_bar() as progress:
            analysis = weakiv.analyze(**fields, progress=progress)
    else:
        with weakiv.Client(url, api_key=api_key) as client:
            analysis = client.analyze(**fields)
    _write(weakiv.render(analysis, "json" if as_json else format or "text"), output)
    if fail_if_weak and analysis.recommendation.verdict != "strong":
        raise typer.Exit(WEAK_EXIT_CODE)


@app.command()
def statistics(
    file: Annotated[Path, Argument(help="A table of data.")],
    formula: Formula = None,
    cluster: Cluster = None,
    covariance: Kind = None,
    lags: Lags = None,
    time: Time = None,
    panel: Panel = None,
    weights: Weights = None,
    request: Request = None,
    output: Output = None,
) -> None:
    """Reduce a file to a statistics document, which holds no rows."""
    fields = _request(
        request,
        model={"formula": formula, "weights": weights},
        covariance=_covariance(covariance, cluster, lags=lags, time=time, panel=panel),
    )
    if "model" not in fields:
        raise typer.BadParameter("give --formula, or a model in --request")
    with _progress_bar() as progress:
        document = weakiv.statistics(
            file, fields["model"], fields.get("covariance"), file=fields.get("file"), progress=progress
        )
    _write(document.model_dump_json(exclude_none=True) + "\n", output)


@app.command()
def serve(
    host: Annotated[str | None, Option(help="Default 127.0.0.1.")] = None,
    port: Annotated[int | None, Option(help="Default 8000.")] = None,
    workers: Annotated[int | None, Option(help="Heavy requests at a time; default one for each core, up to 8.")] = None,
) -> None:
    """Start the service. Its other settings are WEAKIV_* variables."""
    from pydantic import ValidationError

    from weakiv.api import server
    from weakiv.api.settings import Settings

    flags: dict[str, Any] = {"host": host, "port": port, "workers": workers}
    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as failure:
        problems = (f"WEAKIV_{str(error['loc'][0]).upper()}: {error['msg']}." for error in failure.errors())
        raise InvalidInput("invalid_setting", " ".join(problems)) from None
    server.serve(settings)


def main() -> None:
    try:
        app(prog_name="weakiv")
    except WeakIVError as error:
        typer.echo(f"weakiv: {visible(error.detail)} [{visible(error.code)}]", err=True)
        sys.exit(1)
