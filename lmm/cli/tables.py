"""Answers as tables on the terminal."""

from pathlib import Path

from lmm.cli.terminal import say, show_table
from lmm.pricers.base import Answer
from lmm.reports.explain import explanation_tables
from lmm.reports.exposure import adjustment_lines, netting_set_table, profile_table
from lmm.reports.figures import decimals_for, fixed, percent, time_text, with_error
from lmm.reports.fits import quote_groups, quote_table, verdict
from lmm.reports.hedge import hedge_summary, hedge_table
from lmm.reports.ladders import GREEK_TITLES, Ladder, leading_greeks, leading_ladders, unhedged_share
from lmm.reports.paths import martingale_table, martingale_verdict, swaption_table
from lmm.reports.prices import price_table, price_title, run_summary
from lmm.reports.risk import count_rungs, risk_table, shortfall_table, worst_scenarios
from lmm.reports.rows import deal_names, scenario_names


def show_calibration(answer: Answer) -> None:
    """Prints each vol quote beside the model's value for it, and then the model's id."""
    for group in quote_groups(answer):
        if group.is_curve:
            say(group.summary(), "bold")
            say("")
        else:
            show_table(group.summary(), *quote_table(group))
    say(verdict(answer))
    say(f"model_id: {answer['model_id']}")


def show_prices(answer: Answer, deal_types: list[str]) -> None:
    """Prints the prices, each deal's exercise and cash flows, and the total's Greeks and scenarios."""
    show_table(price_title(answer), *price_table(answer, deal_types), has_total=True)
    for name, result in zip(deal_names(answer), answer["results"], strict=True):
        if result.get("exercise_probabilities"):
            _show_exercise(name, result)
        if result.get("cash_flows"):
            _show_cash_flows(name, result["cash_flows"])
    _show_greeks(answer["total"].get("greeks"))
    _show_scenarios(answer)
    if "hedge" in answer:
        show_hedge(answer["hedge"])
    say(run_summary(answer["run"]), "dim")


def show_hedge(hedge: Answer) -> None:
    """Prints a hedge's trades, and what they leave."""
    show_table(hedge_summary(hedge), *hedge_table(hedge))


def show_explanation(answer: Answer) -> None:
    """Prints each deal's two prices, and its profit and loss by revaluation and by the Greeks."""
    for title, table in explanation_tables(answer).items():
        show_table(title, *table, has_total=True)
    say(run_summary(answer["run"]), "dim")


def show_exposure(answer: Answer) -> None:
    """Prints the profile, any netting sets, the adjustments, each deal's share of the CVA, and the CVA's Greeks."""
    has_sets = "netting_sets" in answer
    show_table("Exposure, summed over the netting sets" if has_sets else "Exposure", *profile_table(answer))
    if has_sets:
        show_table("Netting sets", *netting_set_table(answer))
    if lines := adjustment_lines(answer):
        for line in lines:
            say(line, "bold")
        say("")
    shares = [deal.get("cva_share") for deal in answer["deals"]]
    if len(shares) > 1 and all(shares):
        _show_ladder("Shares of the CVA", "deal", deal_names(answer), shares, "share")
    if "greeks" in answer:
        say("The Greeks below are the CVA's.")
        _show_greeks(answer["greeks"])
    say(run_summary(answer["run"]), "dim")


def show_paths(answer: Answer, output: Path | None) -> None:
    """Prints the two reports on a set of paths, and where the paths went."""
    show_table(martingale_verdict(answer), *martingale_table(answer))
    if answer.get("swaption_vols"):
        show_table("Normal vols of at-the-money swaptions, in bp", *swaption_table(answer))
    say(run_summary(answer["run"]), "dim")
    say(f"The paths are in {output}." if output else "To keep the paths, add --output paths.csv or paths.parquet.")


def _show_exercise(name: str, result: Answer) -> None:
    chances = zip(result["exercise_times"], result["exercise_probabilities"], strict=True)
    rows = [[time_text(time), f"{probability:.1%}"] for time, probability in chances]
    show_table(f"Exercise of {name}", ["at", "probability"], rows)


def _show_cash_flows(name: str, flows: list[Answer]) -> None:
    decimals = decimals_for(flow["amount"] for flow in flows)
    named = ["currency"] if all("currency" in flow for flow in flows) else []
    rows = [
        [
            f"legs[{flow['leg_number']}] {flow['leg']}" if "leg_number" in flow else flow["leg"],
            *(time_text(flow[field]) for field in ("start", "end", "payment")),
            *(flow[field] for field in named),
            fixed(flow["notional"], 2),
            percent(flow["rate"]),
            fixed(flow["amount"], decimals),
            fixed(flow["discount_factor"], 6),
        ]
        for flow in flows
    ]
    headers = ["leg", "start", "end", "payment", *named, "notional", "rate", "amount", "discount factor"]
    show_table(f"Cash flows of {name}", headers, rows, text_columns=4 + len(named))


def _show_scenarios(answer: Answer) -> None:
    """Of the scenarios of a value at risk, only the worst are shown."""
    names = scenario_names(answer)
    profits = [scenario["total"] for scenario in answer.get("scenarios", ())]
    first_shown = 0
    if "value_at_risk" in answer:
        first_shown = len(names) - count_rungs(answer)
        show_table(f"Losses in {first_shown:,} scenarios", *risk_table(answer))
        show_table("Parts of the expected shortfall", *shortfall_table(answer))
        worst_names, worst = zip(*worst_scenarios(answer), strict=True)
        _show_ladder("The worst scenarios", "scenario", list(worst_names), list(worst))
    if profits[first_shown:]:
        _show_ladder("Profit and loss", "scenario", names[first_shown:], profits[first_shown:])


def _show_greeks(greeks: Answer | None) -> None:
    if singles := leading_greeks(greeks):
        for name, greek in singles.items():
            say(f"{GREEK_TITLES.get(name, name)}: {with_error(greek['value'], greek['std_error'])}", "bold")
        say("")
    for name, entries in leading_ladders(greeks).items():
        labels = [entry["label"] for entry in entries]
        _show_ladder(GREEK_TITLES.get(name, name), Ladder(name, entries).by, labels, entries)
    if (share := unhedged_share(greeks)) is not None:
        say(f"The quoted options cannot hedge {share:.1%} of the vega.")
        say("")


def _show_ladder(title: str, header: str, labels: list[str], entries: list[Answer], figure: str = "total") -> None:
    decimals = decimals_for((entry["value"] for entry in entries), digits=5)
    rows = [
        [label, fixed(entry["value"], decimals), fixed(entry["std_error"], decimals)]
        for label, entry in zip(labels, entries, strict=True)
    ]
    show_table(title, [header, figure, "std error"], rows)
