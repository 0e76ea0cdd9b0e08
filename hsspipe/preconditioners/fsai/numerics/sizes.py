"""The orderings of a sparse inverse factor, and the sizes that define one."""

from typing import NamedTuple

from hsspipe.preconditioners.fsai import tuning

MAXIMIN, PLAIN, GROUPED = "maximin", "plain", "grouped"


class FsaiDesign(NamedTuple):
    """The ordering and the sizes of a sparse inverse factor. The sizes count points, and not matrix rows."""

    ordering: str
    neighbors: int  # Each member adds this many to its group's set. Without groups, it includes the point itself.
    group: int = 1  # About this many points share one set.
    landmarks: int = 0
    near_landmarks: int = 0  # Each member adds this many landmarks to its group's set.
    region: int = 0  # A region contains at most this many landmarks. With 0, one dense factor has them all.
    border: int = 0  # A group borders the regions of this many of its nearest landmarks, and of those in its set.

    def is_divided(self, count: float) -> bool:
        """Tell whether so many points are ordered in subdomains. The orderings without groups need all at once."""
        return self.ordering == GROUPED and count > tuning.MAX_UNDIVIDED_POINTS
