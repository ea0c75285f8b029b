import pytest

from tallycast.core import kernels
from tallycast.runtime.precompiling import call_kernels


@pytest.mark.parametrize(
    ("stage", "module"),
    [
        ("temporal", "denton_kernels"),
        ("learning", "row_sums"),
        ("models", "esm"),
        ("measures", "summaries"),
        ("limits", "limits"),
    ],
)
def test_the_toy_data_reaches_each_stages_kernels(stage, module, monkeypatch):
    """The process that calls them is silent, so a fault there would only make the first run slow."""
    called, call = set(), kernels._Kernel.__call__

    def noted(kernel, *arguments):
        called.add(kernel.__module__.rpartition(".")[2])
        return call(kernel, *arguments)

    monkeypatch.setattr(kernels._Kernel, "__call__", noted)
    call_kernels(stage)
    assert module in called
