"""Compiles the kernels that most requests take, before the first one arrives."""

from cva_engine.estimators.normals import sobol_basis


def compile_common_kernels() -> None:
    sobol_basis(4)
