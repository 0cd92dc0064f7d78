"""Small owners in anonymous groups, for the scripts that aggregate a plant list."""

from collections.abc import Mapping


def owner_groups(capacity: Mapping[str, float], most: float) -> dict[str, str]:
    """Each owner's group. From the largest down, owners share a group while it holds at most `most` MW.

    Vickrey pricing pays a group as one owner. What that adds grows with the square of the group's size, while smaller
    groups need more rows.
    """
    groups, number, held = {}, 0, most
    for owner in sorted(capacity, key=lambda name: (-capacity[name], name)):
        if held + capacity[owner] > most:
            number, held = number + 1, 0.0
        held += capacity[owner]
        groups[owner] = f"small {number:02}"
    return groups
