"""What a group of replicates yields."""

from dataclasses import dataclass

from cva_engine.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Greeks:
    """A price and its derivatives in the stored units of the factors, one independent estimate per replicate."""

    value: Floats
    """`[replicate]`"""
    gradient: Floats
    """`[replicate, factor]`"""
    rows: Ints
    """The factors whose rows of the Hessian are known, in order: none, the credit ones, or all."""
    hessian: Floats
    """`[replicate, row, factor]`"""
