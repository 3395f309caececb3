"""``imc case-study``: the paper's figures and claims, computed afresh."""

import argparse
from pathlib import Path

import qpspec as qp
from imc import paper
from imc.controller.controller_file import save
from imc.paper import experiments
from imc.paper.claims import claims, markdown, write_figures
from qpspec._support.display import text_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--out", metavar="DIR", type=Path, default=Path("case-study"), help="the folder (default: case-study)"
    )


def run(args: argparse.Namespace) -> int:
    table, saved = args.out / "claims.md", args.out / "controller.json"
    save(paper.controller(), saved)
    (header, rows), results = claims(), experiments.study()
    found = header, [*rows, *experiments.experiment_claims(results)]
    print(text_table(*found, left=True), end="\n\n", flush=True)
    qp.write_atomically(table, markdown(found))
    for path in (table, saved, *write_figures(args.out), *experiments.write_figures(results, args.out)):
        print(f"Wrote {path}")
    return 0
