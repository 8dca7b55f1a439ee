"""The request of `lmm.implied`, which names its model in a field. Over HTTP the model's id is in the path."""

from pydantic import Field

from schemas.implied import ImpliedRequest
from schemas.model import ModelDocument


class ImpliedModelRequest(ImpliedRequest):
    """What to read off a model, and that model or its id."""

    model: ModelDocument | None = Field(None, description="The model.")
    model_id: str | None = Field(None, description="In place of `model`, the id of a stored one.")
