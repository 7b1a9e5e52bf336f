"""Fixtures for all tests, seeded examples for Hypothesis, and no windows on a screen."""

import json
import os

import pytest
from hypothesis import HealthCheck, settings

import lodstokes  # noqa: F401 - loads MPI before DOLFINx
from lodstokes.cli.main import main
from tests.helpers.samples import rock

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
for name in ("DISPLAY", "WAYLAND_DISPLAY"):
    os.environ.pop(name, None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        is_3d = hasattr(item, "callspec") and item.callspec.params.get("dim") == 3
        if is_3d and item.get_closest_marker("slow_in_3d"):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(params=[2, 3], ids=["2D", "3D"])
def dim(request):
    return request.param


@pytest.fixture
def image(dim):
    """A small rock in 2D and in 3D; 1 is solid."""
    return rock((14, 17) if dim == 2 else (5, 6, 7), 1, 0.3)


@pytest.fixture
def command(capsys):
    """Run the command line with --json. Gives the object, or on failure None; and the messages."""

    def run(*arguments, status=0):
        assert main([*map(str, arguments), "--json"]) == status, capsys.readouterr().err
        captured = capsys.readouterr()
        return json.loads(captured.out) if status == 0 else None, captured.err

    return run
