"""`affinery verify`: judge what a text prints against what follows from its model."""

import json
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...files.atomic import write_text
from ...files.decoding import printable
from ...files.pool import cores
from ..options import parse_time
from ..outputs import check_output
from ..terminal import Format, note, progress, show

if TYPE_CHECKING:
    from ...derive.claims import Verdict
    from ...derive.claims.latex.paper import Paper

MAX_WORKERS = 8
CACHED_EXPRESSIONS = 5_000
"""Claims about one model build the same expressions again and again, and SymPy keeps only 1,000 by default."""
COLUMNS = ("id", "source", "model", "verdict", "passed", "printed", "derived", "repair", "edit", "corrected", "note")
DISPLAY_COLUMNS = (*COLUMNS[:6], "reading", "derived", "repair", "edit", "reason", "notation", "note")
_TALLIED = ("proved", "confirmed", "definition", "errata", "refuted", "undecided", "unread")


def _output(about: str) -> Any:
    return typer.Option(metavar="OUT", help=f"Write {about} as well.")


def command(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="Claims files or shipped papers; with --model, .tex, .md, .Rmd or .qmd files, or else formulas.",
        ),
    ] = None,
    model: Annotated[str | None, typer.Option(help="The model that a text or a formula is about.")] = None,
    latex: Annotated[bool, typer.Option("--latex", help="The formulas on the command line are LaTeX.")] = False,
    notation: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What the reader of LaTeX cannot guess, in TOML.")
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="With --model: fix a parameter, a state or a time.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="NAME=FORMULA", help="With --model: define an abbreviation.")
    ] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Show the working of each verdict.")] = False,
    format: Annotated[
        Format, typer.Option(help="CSV has a row for each claim, and JSON all that was found.")
    ] = Format.table,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
    html: Annotated[Path | None, _output("a self-contained page")] = None,
    script: Annotated[Path | None, _output("a SymPy and mpmath script that repeats the checks")] = None,
    draft: Annotated[Path | None, _output("the claims that were read from LaTeX, as a claims file,")] = None,
    errata: Annotated[Path | None, _output("the errata as Markdown")] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Processor time for each formula.")] = 20.0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes for a claims file; by default one a core.")
    ] = None,
) -> None:
    """Judge a paper's formulas, and say how to mend those that are wrong. With no file, the shipped papers."""
    os.environ.setdefault("SYMPY_CACHE_SIZE", str(CACHED_EXPRESSIONS))  # SymPy reads it on import, as workers do
    from ...derive.claims.latex.source.document import is_document

    inputs = files or []
    if unknown := [word for word in inputs if word.startswith("--")]:
        raise ValueError(f"no such option: {unknown[0]}")
    if as_json and format is Format.csv:
        raise ValueError("--json and --format csv ask for different things")
    format = Format.json if as_json else format
    if model is None and (at or where or latex or any("=" in word and not os.path.exists(word) for word in inputs)):
        raise ValueError('a formula needs a model: affinery verify --model cir "B(tau) = ..."')
    if model is not None and not inputs:
        raise ValueError('--model needs a formula in quotes, such as "short_rate = r", or a file')
    outputs = {"--html": html, "--script": script, "--draft": draft, "--errata": errata}
    keys = {"at": _values(at, model), "where": _table(where, "--where")}
    texts = model is not None and any(map(is_document, inputs))
    if model is not None and (texts or latex):
        papers = _check_texts(inputs, model, notation, keys, time_limit, outputs)
        verdicts: Sequence[Verdict] = [display for paper in papers for display in paper.displays]
    elif notation or draft:
        raise ValueError("--notation and --draft go with --model and a LaTeX or Markdown file, or with --latex")
    else:
        with_working = bool(explain or html or script or format is Format.json)
        papers = []
        verdicts = _judge_claims(inputs, model, keys, time_limit, workers, outputs, with_working)
    records = [verdict.as_json() for verdict in verdicts]
    if format is Format.json:
        print(json.dumps(records, indent=2))
    elif format is Format.csv:
        columns = DISPLAY_COLUMNS if papers else COLUMNS
        show([{key: _cell(record.get(key, "")) for key in columns} for record in records], format)
    elif model is None or texts:
        print(printable(_report(verdicts, explain, "display" if texts else "claim")))
    else:
        print(printable("\n".join(line for v in verdicts for line in (str(v), *(_working(v) if explain else ())))))
    _write(verdicts, papers, outputs)
    if not all(verdict.passed for verdict in verdicts):
        raise typer.Exit(1)


def _check_outputs(outputs: dict[str, Path | None], inputs: Collection[Path | str]) -> None:
    for option, out in outputs.items():
        check_output(option, out, inputs)
    paths = [out.resolve() for out in outputs.values() if out]
    if len(set(paths)) < len(paths):
        raise ValueError("two options name the same file to write")


def _judge_claims(
    inputs: list[str],
    model: str | None,
    keys: dict[str, Any],
    time_limit: float,
    workers: int | None,
    outputs: dict[str, Path | None],
    with_working: bool,
) -> list["Verdict"]:
    from ...derive.claims.read.read_claims import single_claim
    from ...derive.claims.verification import judge_all, read_papers

    if model is None:
        claims = read_papers(*inputs)
    elif any(re.search(r"\\[a-zA-Z]", formula) for formula in inputs):
        raise ValueError("a formula is in LaTeX; add --latex, or write plain text such as exp(-kappa*tau)/2")
    else:
        labels = [f"formula-{number}" if len(inputs) > 1 else "formula" for number in range(1, len(inputs) + 1)]
        claims = [single_claim(model, text, {"id": label, **keys}) for label, text in zip(labels, inputs, strict=True)]
    _check_outputs(outputs, {path for claim in claims for path in (claim.file.path, claim.setting.path)})
    if len(claims) == 1:
        return judge_all(claims, time_limit, with_working=with_working)
    with progress("verifying", len(claims)) as advance:
        return judge_all(claims, time_limit, workers or min(cores(), MAX_WORKERS), advance, with_working)


def _check_texts(
    inputs: list[str],
    model: str,
    notation: Path | None,
    keys: dict[str, Any],
    time_limit: float,
    outputs: dict[str, Path | None],
) -> list["Paper"]:
    from ...derive.claims.latex.paper import check_paper
    from ...derive.claims.latex.source.document import given_formulas, is_document, read_document
    from ...derive.language.read_spec import locate

    texts = [word for word in inputs if is_document(word)]
    if texts and len(texts) < len(inputs):
        raise ValueError("give files or formulas, and not both")
    if len(texts) > 1 and (outputs["--draft"] or notation):
        raise ValueError("--draft and --notation are for one text at a time")
    documents = list(map(read_document, texts)) or [given_formulas(inputs)]
    read = [path for document in documents for path in document.files]
    _check_outputs(outputs, [*read, locate(model, Path()), *filter(None, [notation])])
    if not texts:
        papers = [check_paper(documents[0], model, notation, keys, time_limit)]
    else:
        count = sum(formula.displayed for document in documents for formula in document.formulas)
        with progress("verifying", count) as advance:
            papers = [check_paper(document, model, notation, keys, time_limit, advance) for document in documents]
    for paper in papers:
        for remark in paper.remarks:
            note(remark)
    return papers


def _write(verdicts: Sequence["Verdict"], papers: Sequence["Paper"], outputs: dict[str, Path | None]) -> None:
    from ...derive.claims.errata import errata_page
    from ...derive.claims.latex.claims_file import draft
    from ...derive.claims.working.script import script
    from ..reports import verification_page

    for option, out in outputs.items():
        if out is None:
            continue
        if option == "--draft":
            write_text(out, draft(papers[0], out.parent))
        elif option == "--html":
            write_text(out, verification_page(verdicts, [remark for paper in papers for remark in paper.remarks]))
        else:
            write_text(out, script(verdicts) if option == "--script" else errata_page(verdicts))
        note(f"wrote {out}")


def _cell(value: object) -> str:
    return printable(" ".join(str(value).split()))


def _table(items: list[str] | None, option: str) -> dict[str, str]:
    pairs = [item.partition("=") for item in items or ()]
    if any(not sign for _, sign, _ in pairs):
        raise ValueError(f"{option} takes NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _values(items: list[str] | None, model: str | None) -> dict[str, str]:
    """A time may have a unit, as in tau=6m."""
    from ...derive.language.read_spec import read_spec

    values = _table(items, "--at")
    for name, value in values.items():
        if model and re.fullmatch(r"[\d.]+ ?[dwmy]", value, re.IGNORECASE):
            values[name] = f"{parse_time(value, '--at', float(read_spec(model).period)):.15g}"
    return values


def _working(verdict: "Verdict") -> Iterator[str]:
    """Of a display, that of each of its claims."""
    from ...derive.claims.working.lines import working_lines

    claims = getattr(verdict, "claims", [verdict])
    for claim in claims:
        if len(claims) > 1:
            yield f"  {claim.verdict:<11}{claim.printed}"
        indent = " " * (4 if len(claims) > 1 else 2)
        yield from (f"{indent}{line.label:<12} {line}" for line in working_lines(claim))


def _report(verdicts: Sequence["Verdict"], explain: bool, noun: str) -> str:
    """A line for each claim that holds, all that is known of any other, and the counts."""
    lines, source = [], None
    for verdict in verdicts:
        if verdict.source != source:
            source = verdict.source
            lines += ["", " ".join(source.split())] if source else [""]
        remarks = f"  ({'; '.join(found)})" if (found := _remarks(verdict)) else ""
        lines.append(f"  {verdict.verdict:<10} {' '.join(verdict.id.split())}{remarks}")
        details = [f"  {'printed':<11}{' '.join(verdict.printed.split())}", *str(verdict).split("\n")[1:]]
        if not explain and verdict.verdict in ("proved", "confirmed", "definition"):
            kept = ("reading", "given", "note") if noun == "display" else ()
            details = [line for line in details[1:] if line.split()[0] in kept]
        lines += [f"{'':11}{line}" for line in (*details, *(_working(verdict) if explain else ()))]
    counts = Counter("errata" if verdict.corrected and verdict.passed else verdict.verdict for verdict in verdicts)
    tally = ", ".join(f"{counts[key]} {key}" for key in _TALLIED if counts[key])
    if repeats := sum(bool(verdict.follows) and verdict.passed for verdict in verdicts):
        tally = tally.replace(" errata", f" errata (from {counts['errata'] - repeats} slips)")
    if counts["errata"] == 1:
        tally = tally.replace("1 errata", "1 erratum")
    failed = sum(not verdict.passed for verdict in verdicts)
    summary = f"{len(verdicts)} {noun}{'s' * (len(verdicts) != 1)}: {tally}"
    return "\n".join([*lines[1:], "", summary + f"; {failed} failed" * bool(failed and noun == "claim")])


def _remarks(verdict: "Verdict") -> list[str]:
    """What stands on a verdict's own line: above all, whatever a pass rests on."""
    if not verdict.holds:
        if verdict.passed and verdict.corrected:
            return ["erratum"]
        return ["FAILED"] if verdict.verdict in ("refuted", "undecided") else []
    remarks = ["FAILED", "marked as an erratum, but it holds as printed"] if verdict.corrected else []
    remarks += verdict.caveats or ([f"provided {' and '.join(verdict.provided)}"] if verdict.provided else [])
    return remarks + ([verdict.note] if "uses nothing" in verdict.note or "no real value" in verdict.note else [])
