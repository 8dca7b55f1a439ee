"""Changes one field, however deep, of a request's frozen objects."""

from typing import Any

from schemas.base import Loc


def with_value(holder: Any, path: Loc, value: Any) -> Any:
    """A copy of an object or a list with the field at that path changed. Raises `ValidationError` if it is refused."""
    if not path:
        return value
    key, rest = path[0], path[1:]
    if isinstance(key, int):
        return [*holder[:key], with_value(holder[key], rest, value), *holder[key + 1 :]]
    given = {name: getattr(holder, name) for name in holder.model_fields_set}
    return type(holder).model_validate(given | {key: with_value(getattr(holder, key), rest, value)})
