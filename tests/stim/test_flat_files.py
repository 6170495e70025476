"""What a flat file plays: all that QSTcontrol did, which StimControl's conversion changes."""

import math

import pytest

from support.stim import THERMODE, edges, loads, widths


def test_every_trial_carries_the_triggers_that_the_rig_has(desk):
    experiment = desk.experiment("C0420 TPRE500")
    played = {name: desk.samples(experiment, name) for name in ("Widefield1_a", "QST_trigger")}
    assert edges(played["Widefield1_a"])[0] == list(range(0, 2500, 50))
    assert edges(played["QST_trigger"]) == ([500], [601])
    assert edges(desk.samples(experiment, "TwoPhotonStart_a")) == ([0], [1])
    assert edges(desk.samples(experiment, "TwoPhotonStop_a")) == ([2494], [2496])


def test_vibration_and_the_led_are_played(desk):
    experiment = desk.experiment("VibDur300A ledDur500 ledFreq10 ledDC75 ledDelay-100%x")
    assert edges(desk.samples(experiment, "VibrationMotor_out")) == ([1000], [1300])
    led = desk.samples(experiment, "FlashLED_ttl")
    assert edges(led)[0] == [900, 1000, 1100, 1200, 1300] and widths(led) == [75] * 5


@pytest.mark.parametrize("rate_hz", [1000, 10000])
def test_ten_taps_are_ten_whatever_the_rate(desk, rate_hz):
    desk.use(rate_hz)
    experiment = desk.experiment("piezoAmp104 piezoFreq10 piezoStimNum10 PiezoDur50")
    volts = desk.samples(experiment, "Aurora_out")[:: rate_hz // 1000]
    assert edges(volts == 2) == ([*range(1020, 2020, 100)], [*range(1071, 2071, 100)])
    assert volts[1017] == pytest.approx(2 * math.exp(-0.5), abs=1e-5)


def test_a_tap_is_capped_and_overlapping_taps_add(desk):
    capped = desk.experiment("piezoAmp600 piezoStimNum1 piezoDur50")
    assert desk.samples(capped, "Aurora_out").max() == 9.5
    assert "cut to 494 mN" in desk.said("warning")[0][1]
    added = desk.experiment("piezoAmp52 piezoStimNum2 piezoFreq50 piezoDur100")
    assert desk.samples(added, "Aurora_out").max() == 2


def test_each_thermode_gets_its_own_stimulus(desk):
    desk.use(second=THERMODE | {"port": "COM6"})
    first, second = loads(desk.experiment("C0370A C0270B C5300B D000500"))[:2]
    assert (first[1], first[2]["target_c"], first[2]["duration_ms"]) == ("QST", 37, 500)
    assert (second[1], second[2]["target_c"]) == ("second", [27, 27, 27, 27, 30])


def test_a_rig_needs_no_thermode_for_a_file_that_gives_no_heat(desk):
    desk.use(QST=None)
    experiment = desk.experiment("N320 S00000 C0320 piezoAmp5 piezoStimNum1\nVibDur10")
    assert not loads(experiment) and not desk.samples(experiment, "QST_trigger").any()
    assert "`device: thermode`" in desk.load("C0420").errors[0].message


def test_repeats_and_a_pause_in_seconds(desk):
    experiment = desk.experiment("nProtRep2 dPause3\ntPost1000 nRep2\nnRep0\ntPost500")
    assert experiment.durations == [2, 3, 2, 3, 1.5, 3, 2, 3, 2, 3, 1.5]
    assert "--time-unit" in desk.load("tPost5", time_unit="ms").errors[0].message
