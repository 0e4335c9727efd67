import pytest

from lasserre_opf.sdp.interior import cones
from lasserre_opf.sdp.interior.kernels import loading


@pytest.fixture(autouse=True, params=["numpy", "compiled"])
def implementation(request, monkeypatch):
    """Every test here runs on both, whatever the size of its program."""
    monkeypatch.setattr(loading, "_state", loading._State())
    if request.param == "compiled":
        loading.load()
        monkeypatch.setattr(loading, "WORTH_USING", 0)
        monkeypatch.setattr(cones, "JACOBI_COUNT", 1)
    for program in getattr(request.module, "PROGRAMS", {}).values():
        program.workspace.clear()
