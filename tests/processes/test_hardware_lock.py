import os
import sys
import tempfile

import pytest

from rigbus.errors import HardwareError
from rigbus.files import take_lock


@pytest.mark.skipif(sys.platform == "win32" or os.geteuid() != 0, reason="it needs root")
def test_hardware_that_another_user_drove_before_can_be_locked_and_only_once(tmp_path, monkeypatch):
    tmp_path.chmod(0o1777)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    take_lock("arena", "held")()
    os.chown(tmp_path / "rigbus-arena.lock", 65534, 65534)
    for _ in range(2):
        release = take_lock("arena", "held")
        with pytest.raises(HardwareError, match="held"):
            take_lock("arena", "held")
        release()
