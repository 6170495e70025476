import dataclasses
from pathlib import Path

from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.service import Identity, Service
from rigbus.bus.site import Site, fresh_up_id

FIRST_RELEASE = Path(__file__).parents[1] / "formats" / "site-1"


def previous_pid(site):
    service = Service(site, Identity("lamp", "plugin"))
    service.write_liveness()
    service.bus.sockets.close()
    return service.previous.pid


def test_an_equal_epoch_does_not_mean_that_the_rig_stayed_up(tmp_path):
    site = Site(str(tmp_path), "local", "127.0.0.1", "", "local", epoch_ns=5)
    site.save()
    assert not previous_pid(site)
    assert previous_pid(Site.load(tmp_path))
    assert not previous_pid(dataclasses.replace(site, up_id=fresh_up_id()))


def test_the_files_of_the_first_release_load():
    site, liveness = Site.load(FIRST_RELEASE), read_liveness(FIRST_RELEASE / "services" / "lamp")
    assert site == Site.load(FIRST_RELEASE)
    assert (liveness.pid, liveness.run) == (4242, "run")
    assert liveness.up_id != site.up_id
