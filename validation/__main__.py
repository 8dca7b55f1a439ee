"""Reruns every experiment, and rewrites the tables and plots of docs/validation.md."""

import re
import sys
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from validation import exchange_rates, jump_diffusion, karasinski, netting_sets, rights, thesis
from validation.common import Findings

PATHS = 1 << 18
PAGE = Path(__file__).parents[1] / "docs/validation.md"


def plot(findings: Findings, path: Path) -> None:
    """Draws an experiment's lines and saves them as an SVG file."""
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    for line in findings.lines:
        is_reference = line.label in ("quoted", "√(L / K)")
        axes.plot(line.x, line.y, "kx" if is_reference else "o-", label=line.label, markersize=7 if is_reference else 3)
    axes.set(xlabel=findings.axes[0], ylabel=findings.axes[1])
    axes.legend(frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "lmm"}):  # small, and the same each time
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def table(findings: Findings) -> str:
    """Formats an experiment's rows as a Markdown table."""
    rows = [[f"{cell:z.3f}" if isinstance(cell, float) else str(cell) for cell in row] for row in findings.rows]
    return "".join(f"| {' | '.join(row)} |\n" for row in (findings.header, ["---"] * len(findings.header), *rows))


text = PAGE.read_text()
disagreements = []
for experiment in (
    rights.callables,
    rights.bonds,
    netting_sets.exposure,
    exchange_rates.currencies,
    jump_diffusion.jumps,
    thesis.swaption_formula,
    thesis.spread_option,
    thesis.sixty_caplets,
    thesis.barrier_cap,
    karasinski.skew,
    karasinski.momentum_cap,
):
    name = experiment.__name__
    findings = experiment(PATHS)
    disagreements += [f"{name}: {label}" for label in findings.disagreements]
    shown = table(findings)
    if findings.lines:
        plot(findings, PAGE.with_name("validation") / f"{name}.svg")
        shown += f"\n![{findings.axes[1]} by {findings.axes[0]}](validation/{name}.svg)\n"
    print(f"{name}\n\n{shown}")
    text = re.sub(f"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\1\n{shown}\n\2", text, flags=re.DOTALL)
PAGE.write_text(text)
if disagreements:
    sys.exit("These figures disagree with their references:\n" + "\n".join(disagreements))
