import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rigbus.rig import lifecycle, state_folder

pytest.register_assert_rewrite("support")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def state_root(tmp_path_factory):
    """Rigs keep their state apart from the user's, and none outlives the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RIGBUS_STATE", str(root := tmp_path_factory.mktemp("state")))
        yield root
        left = list(state_folder.sites_up())
        lifecycle.shut_down(left)
    assert not left, "a test left a rig up"


def _lab_files(name):
    folder = Path(os.environ.get("RIGBUS_LAB_FILES", ROOT.parent / "shared")) / name
    if not folder.is_dir():
        reason = f"the labs' {name} is absent; set RIGBUS_LAB_FILES to the folder that holds it"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def corpus():
    """Real protocols, rigs and patterns. They name real addresses: run them only with --sim."""
    return _lab_files("corpus")


@pytest.fixture(scope="session")
def vectors():
    """Request bytes recorded from the labs' own clients."""
    return _lab_files("vectors")
