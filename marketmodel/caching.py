"""A cached property that is safe to use after a fork."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property
else:

    def cached_property(compute: Callable[[Any], Any]) -> functools.cached_property:
        """The standard one without its lock, as in Python 3.12. It is no subclass, which pydantic would refuse.

        Python 3.11 holds one lock for all objects of a class while it computes the value. A solver's process that is
        forked while another thread holds that lock would wait for it for ever.
        """
        cached = functools.cached_property(compute)
        cached.lock = nullcontext()
        return cached


__all__ = ["cached_property"]
