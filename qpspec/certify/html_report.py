"""The report as one HTML page, which loads nothing and runs no script."""

import base64
from collections.abc import Sequence
from html import escape

from qpspec._version import __version__
from qpspec.certify.reports import printable
from qpspec.certify.results import CheckResult, summary, worst

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.15rem; margin: 0 } h3 { font-size: 1rem; margin: 0 }
p { margin: .4rem 0 } a { color: inherit } code { font-size: .9em } .minor { color: #57606a; font-size: .9rem }
table { border-collapse: collapse; width: 100%; margin: 1rem 0 2rem }
th, td { text-align: left; vertical-align: top; padding: .35rem .8rem .35rem 0; border-bottom: 1px solid #d8dee4 }
section { border: 1px solid #d8dee4; border-radius: 6px; padding: 1rem; margin: 1rem 0; break-inside: avoid }
.claim { display: flex; flex-wrap: wrap; gap: 1rem; border-top: 1px solid #d8dee4; margin-top: .8rem;
         padding-top: .8rem }
.claim div { flex: 1 1 16rem } .claim img { width: 32rem; max-width: 100% }
.status { font-size: .85rem; font-weight: 600; padding: .1rem .55rem; border-radius: 1rem; white-space: nowrap;
          vertical-align: middle }
.proved { background: #d5f5dd; color: #10602a } .not-proved { background: #fff1c2; color: #6b4a00 }
.refuted, .bad-input { background: #ffdcd9; color: #9a1520 }
"""


def _text(text: str) -> str:
    return escape(printable(text))


def _badge(status: str) -> str:
    return f'<span class="status {status.replace(" ", "-")}">{status}</span>'


def _section(number: int, result: CheckResult) -> str:
    from qpspec.certify.figures import claim_figure

    check, shown = result.check, []
    parts = [
        f'<section id="check-{number}"><h2>{_text(check.name)} {_badge(result.status)}</h2>',
        f'<p class="minor">Model <code>{_text(check.model_text)}</code> in {_text(check.file)}</p>',
    ]
    for claim, found in result.pairs:
        badge = _badge(found.status) if len(result.findings) > 1 else ""
        lines = "".join(f"<p>{_text(line)}</p>" for line in (found.detail, *(f"Note: {note}" for note in found.notes)))
        parts.append(f'<div class="claim"><div><h3>{_text(str(claim))} {badge}</h3>{lines}</div>')
        if (figure := claim_figure(claim, found)) and figure not in shown:  # three margins share one curve
            shown.append(figure)
            source = f"data:image/svg+xml;base64,{base64.b64encode(figure.svg).decode()}"
            parts.append(f'<img alt="{_text(figure.description)}" src="{source}">')
        parts.append("</div>")
    return "\n".join([*parts, "</section>"])


def html_report(results: Sequence[CheckResult]) -> str:
    rows = [
        f'<tr><td>{_badge(result.status)}</td><td><a href="#check-{number}">{_text(result.check.name)}</a></td>'
        f"<td>{'<br>'.join(_text(str(claim)) for claim in result.check.claims)}</td></tr>"
        for number, result in enumerate(results, 1)
    ]
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>qpspec certify, {summary(results)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{summary(results)} {_badge(worst(result.status for result in results))}</h1>",
        "<table><tr><th>Status</th><th>Check</th><th>Claims</th></tr>",
        *rows,
        "</table>",
        *(_section(number, result) for number, result in enumerate(results, 1)),
        f'<p class="minor">Written by qpspec {__version__}. Figures illustrate; the verdicts do not rest on them.</p>',
        "</body></html>\n",
    ]
    return "\n".join(lines)
