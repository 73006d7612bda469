import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pixfold.kernels.cache import cache_folder
from pixfold.kernels.calls import Entry

os.environ.update(ORT_DISABLE_TELEMETRY="1", WANDB_MODE="offline", WANDB_ERROR_REPORTING="false")
# Some tests move the home folder, and a wheel is otherwise built from nothing.
os.environ["PIXFOLD_CACHE"] = str(cache_folder())

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Extra tests run on a corpus that is not part of the repository: a folder with data/, formats/ and peers/.
CORPUS = Path(os.environ.get("PIXFOLD_CORPUS") or Path(__file__).resolve().parents[2] / "shared")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    # One worker takes a whole folder, so that two do not compile the same kernels side by side.
    for item in items:
        item.add_marker(pytest.mark.xdist_group(item.path.parent.name))
    config.hook.pytest_deselected(items=[item for item in items if not applies_here(item)])
    items[:] = filter(applies_here, items)


def applies_here(item):
    return not item.get_closest_marker("windows" if sys.platform != "win32" else "posix")


@pytest.fixture(scope="session")
def shared():
    if not (CORPUS / "formats").is_dir():
        pytest.skip("needs the corpus; set PIXFOLD_CORPUS")
    return CORPUS


@pytest.fixture(autouse=True)
def no_kernel_refuses_its_arguments(request):
    """A splitter that fails leaves its file plain, which would hide a call that does not fit a kernel's annotations."""
    refusals, explain = [], Entry.explain

    def noted(*given):
        refusals.append(explain(*given))
        return refusals[-1]

    Entry.explain = noted
    yield
    Entry.explain = explain
    assert not refusals or request.path.name == "test_bridge.py"
