"""``qpspec certify``."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import replace

from qpspec._support.arguments import positive_number
from qpspec._support.atomic_writes import is_shared, path_text, write_atomically
from qpspec._support.errors import InputError
from qpspec.certify import reports
from qpspec.certify.certificates.entries import check_entries, write_certificate
from qpspec.certify.check_file import Check, read_checks
from qpspec.certify.html_report import html_report
from qpspec.certify.judging import run_check
from qpspec.certify.results import BAD_INPUT, CheckResult, exit_code, summary
from qpspec.cli import options
from qpspec.cli.model_text import reading_text

_REPORTS = {
    "json": (reports.json_report, "a report for programs"),
    "junit": (reports.junit_report, "a JUnit XML report, for a CI server"),
    "markdown": (reports.markdown_report, "a Markdown table, for a job summary"),
    "html": (html_report, "one self-contained page with figures"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a check file in TOML")
    options.add_settings(parser)
    about = "the time for each check, in place of the files' own (default: 60)"
    parser.add_argument("--time-budget", type=options.number, metavar="SECONDS", help=about)
    for name, (_, about) in _REPORTS.items():
        parser.add_argument(f"--{name}", metavar="FILE", help=f"write {about}")
    parser.add_argument("--certificate", metavar="FILE", help="write the evidence, for 'qpspec verify'")
    about = "exit with 3 if a result has a note on how its model is read"
    parser.add_argument("--strict", action="store_true", help=about)
    parser.epilog = "Exit code: 0 all proved, 1 any refuted, 2 bad input, 3 none refuted but some not proved."


def run(args: argparse.Namespace) -> int:
    outputs = {name: path for name in (*_REPORTS, "certificate") if (path := getattr(args, name)) is not None}
    checks = read_checks(list(dict.fromkeys(args.files)), options.settings(args))
    _require_distinct(checks, outputs)
    if args.time_budget is not None:
        checks = [replace(check, seconds=positive_number(args.time_budget, "--time-budget")) for check in checks]
    results: list[CheckResult] = []
    for check in checks:
        if not results or results[-1].check.file != check.file:
            print(reports.printable(check.file))
            for path, reading in check.model_files.items():
                print(*(f"  {line}" for line in reading_text(str(path), reading)), sep="\n")
        results.append(run_check(check))
        print(reports.terminal_text(results[-1]), flush=True)
    print(summary(results), flush=True)
    problems = [
        reports.printable(f"{result.check.file}: check {result.check.name!r}: {found.detail}")
        for result in results
        for found in result.findings
        if found.status == BAD_INPUT
    ]
    for name, path in outputs.items():  # one file that cannot be written must not cost the others
        try:
            _write(name, path, results, args.strict)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("; ".join(dict.fromkeys(problems)))
    return exit_code(results, args.strict)


def _require_distinct(checks: Sequence[Check], outputs: dict[str, str]) -> None:
    taken = {os.path.realpath(path): "a model file" for check in checks for path in check.model_files}
    taken |= {os.path.realpath(path_text(check.file)): "a check file" for check in checks}
    for name, path in outputs.items():
        target = os.path.realpath(path_text(path))
        if target in taken and (os.path.isfile(target) or not is_shared(path)):
            raise InputError(f"--{name} {path} would overwrite {taken[target]}")
        if not is_shared(path):
            taken[target] = f"the output of --{name}"


def _write(name: str, path: str, results: Sequence[CheckResult], strict: bool) -> None:
    if name in _REPORTS:
        write_atomically(path, reports.json_report(results, strict) if name == "json" else _REPORTS[name][0](results))
        return
    entries = [entry for result in results for entry in check_entries(result)]
    write_certificate(entries, path)
    lacking = [entry for entry in entries if "reason" in entry]
    print(reports.printable(f"{path}: evidence for {len(entries) - len(lacking)} of {len(entries)} claim(s)"))
    for entry in lacking:
        print(reports.printable(f"  none for {entry['name']!r}, {entry['claim']}: {entry['reason']}"))
