import pytest

from support.stim import StimDesk


@pytest.fixture
def desk(tmp_path):
    return StimDesk(tmp_path)
