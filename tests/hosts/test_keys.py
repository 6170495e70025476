import dataclasses
import re
import stat

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner
from zmq.utils import z85

from rigbus.bus.keyring import Keyring, read_token, token_of
from rigbus.bus.site import Site
from rigbus.bus.sockets import Sockets
from rigbus.cli.keys import app
from rigbus.errors import InputError, RigbusError
from support.rigs import RIG

HOSTS = """\
keys: keys
hosts:
  near: {address: 127.0.0.1, ports: 7700-7739}
  far: {address: 127.0.0.2, ports: 7700-7739}
"""

public_keys = st.binary(min_size=32, max_size=32).map(z85.encode)


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "rig.yaml").write_text(RIG + HOSTS)

    def run(*args):
        words = ["--rig", str(tmp_path / "rig.yaml"), *args]
        return CliRunner().invoke(app, words, catch_exceptions=False).output

    run.ring = Keyring(tmp_path / "keys")
    return run


@given(public_keys, st.integers(0, 59), st.sampled_from("abc234"))
def test_a_token_gives_its_key_back_unless_it_is_mistyped(key, at, letter):
    token = token_of("far", key)
    assert re.fullmatch(r"far=[a-z2-7]{56}", token)
    assert read_token(token) == ("far", key)
    for slip in {token[:at] + letter + token[at + 1 :], token[:at]} - {token}:
        with pytest.raises(InputError, match="not a whole key"):
            read_token(slip)


def test_a_key_is_made_once_and_its_secret_is_kept_close(keys):
    said = keys("--host", "near")
    public, secret = keys.ring.pair("near")
    assert "Still needed, from `rigbus keys` on each: far" in said
    assert token_of("near", public) in keys()
    assert keys.ring.pair("near") == (public, secret)
    assert secret.decode() not in said + (keys.ring.folder / "near.key").read_text()
    assert stat.S_IMODE(keys.ring.secret_file("near").stat().st_mode) == 0o600
    assert "*.key_secret" in (keys.ring.folder / ".gitignore").read_text()


def test_keys_are_added_and_removed_but_not_our_own(keys):
    other = zmq.curve_keypair()[0]
    keys("--visitor", "laptop", "--add", token_of("far", other))
    assert keys.ring.public("far") == other
    for refused in (["--add", token_of("laptop", other)], ["--remove", "laptop"]):
        with pytest.raises(InputError, match="is this computer"):
            keys(*refused)
    keys("--remove", "far")
    assert list(keys.ring.listed()) == ["laptop"]


@pytest.mark.parametrize("damage", [b"", b"public-key", b'public-key = "short"', b"\xff\x00"])
def test_a_damaged_key_is_named_and_lets_nobody_in(keys, damage):
    keys("--host", "near")
    (keys.ring.folder / "far.key").write_bytes(damage)
    assert list(keys.ring.listed()) == ["near"]
    with pytest.raises(RigbusError, match=r"far\.key is damaged"):
        keys.ring.public("far")


def test_nothing_listens_off_loopback_without_keys(tmp_path):
    site = Site("", "far", "192.0.2.12", "", "", 0)
    sockets = Sockets(site)
    with pytest.raises(RigbusError, match="without keys"):
        sockets.listen(zmq.ROUTER)
    sockets.close()
    with pytest.raises(RigbusError, match="secret key is missing"):
        Sockets(dataclasses.replace(site, keys=str(tmp_path)))
