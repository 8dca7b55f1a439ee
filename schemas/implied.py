"""The request and response of `/models/{model_id}/implied`."""

from typing import Literal

from pydantic import Field

from schemas.base import Notice, Schema, Time
from schemas.deals import Approximation
from schemas.pricing import Simulation
from schemas.quotes import FixedFrequency, Lengths, SmileAxes, Strike, Strikes, Times, VolUnits


class CapletAxes(VolUnits):
    """A grid of caplets."""

    starts: Times = Field(description="The starts of their periods.")
    strikes: Strikes = Field(["atm"])


class SwaptionAxes(VolUnits):
    """A grid of swaptions."""

    expiries: Times = Field(description="The swaps start a spot lag later.")
    tenors: Lengths = Field(description="The swaps' lengths.")
    strike: Strike = "atm"
    fixed_frequency: FixedFrequency = None
    approximation: Approximation | None = Field(None, description="The formula; by default hull_white.")


class TermStructureAt(VolUnits):
    """At-the-money caplet vols as they will be seen, if the forwards stay where they are."""

    at: Time = Field(description="The time to look from.")


class CorrelationsAt(Schema):
    """The correlations of the forwards that have not reset before a date."""

    at: Time = Field(description="A time after today.")


class ImpliedRequest(Schema):
    """What to read off a model. Ask for at least one part."""

    caplets: CapletAxes | None = Field(None, description="Asks for vols[start][strike].")
    swaptions: SwaptionAxes | None = Field(None, description="Asks for vols[expiry][tenor].")
    smiles: SmileAxes | None = Field(None, description="Asks for swaption vols[expiry][tenor][strike].")
    term_structure: TermStructureAt | None = Field(None, description="Asks for future caplet vols, always by formula.")
    correlations: CorrelationsAt | None = Field(None, description="Asks for instantaneous and terminal correlations.")
    method: Literal["approximation", "monte_carlo"] = Field("approximation", description="By formula or by simulation.")
    simulation: Simulation = Field(Simulation(), description="For the method monte_carlo.")


class VolGrid(Schema):
    """Null marks a cell past the horizon, or one with no vol of that type."""

    vols: list[list[float | None]] = Field(description="Shaped as asked.")
    std_errors: list[list[float | None]] = Field(description="Of the vols; 0 for a formula.")


class VolCube(Schema):
    """Vols by expiry, tenor and strike. Null marks a cell past the horizon, or one with no vol of that type."""

    vols: list[list[list[float | None]]] = Field(description="Shaped as asked.")
    std_errors: list[list[list[float | None]]] = Field(description="Of the vols; 0 for a formula.")


class TermStructure(Schema):
    """Caplet vols over the time left to each reset."""

    starts: list[float] = Field(description="The resets, in years from today.")
    vols: list[float | None] = Field(description="Null where there is no vol of that type.")


class Correlations(Schema):
    """Null marks a forward that does not move."""

    starts: list[float] = Field(description="The forwards' resets, in years from today.")
    instantaneous: list[list[float | None]] = Field(description="Of their moves in the period up to the date.")
    terminal: list[list[float | None]] = Field(description="Of their values at the date, in that date's measure.")
    terminal_std_error: float = Field(description="The largest standard error of those; 0 for the formula.")


class ImpliedResponse(Schema):
    """The parts that were asked for."""

    caplets: VolGrid | None = Field(None, description="vols[start][strike]")
    swaptions: VolGrid | None = Field(None, description="vols[expiry][tenor]")
    smiles: VolCube | None = Field(None, description="vols[expiry][tenor][strike]")
    term_structure: TermStructure | None = Field(None, description="As seen from the date.")
    correlations: Correlations | None = Field(None, description="At the date.")
    version: str | None = Field(None, description="The release of lmm-pricer that gave the answer.")
    model_id: str | None = Field(None, description="The SHA-256 hash of the model that gave it.")
    warnings: list[Notice] = Field(description="Reasons to look twice at the answer.")
