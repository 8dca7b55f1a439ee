"""The rule by which keys share a queue's places, the memory, and the room for uploads."""

from collections.abc import Mapping


def has_room(key: str, wanted: float, held: Mapping[str, int], capacity: int, key_count: int, least: int = 0) -> bool:
    """Tells whether a key may take `wanted` more of something, of which each key has `held` so much.

    Half of the capacity is kept for the keys in equal shares, of at least `least` each, whether they use them or not.
    The other half goes to whoever comes first. A service with one key thus gives it everything.
    """
    kept = max(capacity // (2 * key_count), least)
    if held.get(key, 0) + wanted <= kept:
        return True
    used_by_others = sum(min(amount, kept) for other, amount in held.items() if other != key)
    still_kept_for_others = (key_count - 1) * kept - used_by_others
    return sum(held.values()) + wanted + still_kept_for_others <= capacity
