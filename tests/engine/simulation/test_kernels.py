import jax.numpy as jnp

from cva_engine.simulation import kernels


def test_a_compiler_option_that_this_jax_lacks_is_left_out(monkeypatch):
    monkeypatch.setitem(kernels._CPU_OPTIONS, "xla_cpu_option_of_another_version", True)
    assert kernels._compiled()(jnp.square)(3.0) == 9
    assert kernels._is_known("xla_cpu_multi_thread_eigen", False)
