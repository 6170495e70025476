import pytest

from chaos.experiment import chaos_rig


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    with chaos_rig(tmp_path_factory.mktemp("rig")) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    yield shared_rig
    shared_rig.remote.stop()
    shared_rig.wait(lambda now: not now["run"])
