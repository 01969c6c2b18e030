"""Sizes that kernels are compiled for: few, so that a request seldom waits for the compiler."""

from collections.abc import Sequence


def padded(count: int, sizes: Sequence[int]) -> int:
    """The first of `sizes` that holds `count`. Beyond the last, sizes double."""
    return next((size for size in sizes if size >= count), sizes[-1] << ((count - 1) // sizes[-1]).bit_length())
