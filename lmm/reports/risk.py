"""A book's value at risk, as rows and as text."""

import itertools
import re

from lmm.pricers.base import Answer
from lmm.reports.figures import TextTable, decimals_for, fixed, with_error
from lmm.reports.rows import Row, deal_names, entry_cells, scenario_names

_FIGURES = ("var", "expected_shortfall")
_WORST_SHOWN = 10
_RUNG = re.compile(r"[a-z]+ [-+][0-9.e-]+ bp")


def level_text(level: float) -> str:
    """A level of confidence in per cent, such as 97.5%."""
    return f"{100 * level:.10g}%"


def risk_rows(answer: Answer) -> list[Row]:
    """A row for each level: the value at risk and the expected shortfall, and then their standard errors."""
    return [
        {"level": measure["level"]} | entry_cells({name: measure[name] for name in _FIGURES})
        for measure in answer["value_at_risk"]
    ]


def shortfall_rows(answer: Answer) -> list[Row]:
    """A row for each deal, with its part of the expected shortfall at each level, in columns such as shortfall_99."""
    columns = {f"shortfall_{100 * measure['level']:.10g}": measure["results"] for measure in answer["value_at_risk"]}
    return [
        {"id": name} | entry_cells({column: parts[k] for column, parts in columns.items()})
        for k, name in enumerate(deal_names(answer))
    ]


def risk_lines(answer: Answer) -> list[str]:
    """A line for each level, if there are any."""
    return [
        f"At {level_text(measure['level'])}, the value at risk is {with_error(**_estimate(measure['var']))} "
        f"and the expected shortfall {with_error(**_estimate(measure['expected_shortfall']))}."
        for measure in answer.get("value_at_risk", ())
    ]


def count_rungs(answer: Answer) -> int:
    """How many of an answer's last scenarios are the rungs of standard ladders, such as "parallel +25 bp"."""
    return len(list(itertools.takewhile(_RUNG.fullmatch, reversed(scenario_names(answer)))))


def risk_table(answer: Answer) -> TextTable:
    """The value at risk and the expected shortfall at each level, each with its standard error."""
    measures = answer["value_at_risk"]
    decimals = decimals_for((measure[name]["value"] for measure in measures for name in _FIGURES), digits=5)
    rows = [
        [
            level_text(measure["level"]),
            *(fixed(measure[name][part], decimals) for name in _FIGURES for part in ("value", "std_error")),
            f"{len(measure['scenarios']):,}",
        ]
        for measure in measures
    ]
    return TextTable(["level", "value at risk", "+/-", "expected shortfall", "+/-", "scenarios in the tail"], rows)


def shortfall_table(answer: Answer) -> TextTable:
    """Each deal's part of the expected shortfall at each level."""
    measures = answer["value_at_risk"]
    decimals = decimals_for((part["value"] for measure in measures for part in measure["results"]), digits=5)
    rows = [
        [name, *(fixed(measure["results"][k]["value"], decimals) for measure in measures)]
        for k, name in enumerate(deal_names(answer))
    ]
    return TextTable(["deal", *(level_text(measure["level"]) for measure in measures)], rows)


def worst_scenarios(answer: Answer) -> list[tuple[str, Answer]]:
    """The name and the total profit and loss of the worst few scenarios in the widest tail, the worst first."""
    names = scenario_names(answer)
    numbers = max((measure["scenarios"] for measure in answer["value_at_risk"]), key=len)
    return [(names[k], answer["scenarios"][k]["total"]) for k in numbers[:_WORST_SHOWN]]


def _estimate(entry: Answer) -> dict[str, float]:
    return {"value": entry["value"], "std_error": entry["std_error"]}
