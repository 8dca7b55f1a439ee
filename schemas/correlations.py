"""The forms of the correlation between the forwards that reset at Ti and Tj."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import MAX_FORWARDS, Number, Schema, refusal
from schemas.quotes import Times

_Cosine = Annotated[Number, Field(ge=-1 - 1e-9, le=1 + 1e-9)]


class _Decaying(Schema):
    beta: float = Field(ge=0, le=1e6, description="The decay, a year.")
    long_term: float = Field(0.0, ge=0, le=1, description="The correlation of forwards far apart.")


class ExponentialCorrelation(_Decaying):
    """long_term + (1 - long_term) exp(-beta |Ti - Tj|)"""

    type: Literal["exponential"] = Field(description="The correlation's form.")


class RebonatoCorrelation(_Decaying):
    """long_term + (1 - long_term) exp(-beta exp(-gamma min(Ti, Tj)) |Ti - Tj|)"""

    type: Literal["rebonato"] = Field(description="The correlation's form.")
    gamma: float = Field(ge=0, le=100, description="How fast the decay slows for later forwards, a year.")


class SchoenmakersCoffeyCorrelation(Schema):
    """Schoenmakers and Coffey's form, over the forwards that have not reset today."""

    type: Literal["schoenmakers_coffey"] = Field(description="The correlation's form.")
    long_term: float = Field(gt=0, le=1, description="The correlation of the first forward with the last.")
    eta1: float = Field(0.0, ge=0, description="How much more alike later neighbours are than early ones.")
    eta2: float = Field(0.0, ge=0, description="The curvature of that. At most 3 eta1.")


class MatrixCorrelation(Schema):
    """A matrix on its own reset times, interpolated to the model's."""

    type: Literal["matrix"] = Field(description="The correlation's form.")
    times: Times = Field(description="Increasing reset times.")
    values: list[list[_Cosine]] = Field(description="Symmetric, with ones on the diagonal.")


class DirectionsCorrelation(Schema):
    """A correlation already of low rank: the dot products of the forwards' unit vectors."""

    type: Literal["directions"] = Field(description="The correlation's form.")
    values: list[list[_Cosine]] = Field(
        min_length=1, max_length=MAX_FORWARDS, description="values[forward][factor], from forward 1."
    )

    @model_validator(mode="after")
    def _rows_are_unit_vectors(self) -> Self:
        for k, row in enumerate(self.values):
            if len(row) != len(self.values[0]) or abs(sum(x * x for x in row) - 1) > 1e-6:
                raise refusal(("values", k), "Each row has as many entries as the first, whose squares sum to 1.")
        return self


Correlation = Annotated[
    ExponentialCorrelation
    | RebonatoCorrelation
    | SchoenmakersCoffeyCorrelation
    | MatrixCorrelation
    | DirectionsCorrelation,
    Field(discriminator="type"),
]

DEFAULT_CORRELATION = ExponentialCorrelation(type="exponential", beta=0.1, long_term=0.4)
