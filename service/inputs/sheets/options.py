"""What a sheet may leave unsaid."""

from typing import Literal

from pydantic import Field

from schemas.base import Schema

Units = Literal["decimal", "percent", "bp"]
DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly"]
Rows = Literal["expiries", "tenors"]
StrikeAxis = Literal["strikes", "offsets"]


class Options(Schema):
    """Answers to what a sheet leaves open. Each is asked for when the sheet could be read in two ways without it."""

    sheet: str | None = Field(None, description="The worksheet, in a workbook of several.")
    units: Units | None = Field(None, description="Of the rates or vols that have no % or bp of their own.")
    strike_units: Units | None = Field(None, description="Of such strikes, in a sheet of vols.")
    decimal_mark: DecimalMark | None = Field(None, description="Whether 1,250 is over a thousand (point) or not.")
    date_order: DateOrder | None = Field(None, description="Whether 03/04/2025 is in April (dmy) or March.")
    encoding: str | None = Field(None, description="Of a text file that is not Unicode, such as cp1252.")
    compounding: Compounding | None = Field(None, description="Of zero rates.")
    ignore: list[str] = Field([], max_length=500, description="The headers of columns to leave out.")
    columns: dict[str, str] = Field({}, max_length=200, description="For a field, its column's header or letter.")
    where: dict[str, str] = Field({}, max_length=20, description="For a header, the value of the rows to keep.")
    rows: Rows | None = Field(None, description="What runs down the left of a grid of swaption vols.")
    swap_tenor: str | None = Field(None, description="The swaps' tenor, in a grid of expiries by strikes.")
    strike_axis: StrikeAxis | None = Field(
        None, description="Whether a smile is by strike or by offset from the money."
    )
    type: str | None = Field(None, max_length=64, description="Of the deals, in a list with no column for it.")
    default_units: Units | None = Field(None, description="Stands in for both units where nothing else states one.")
