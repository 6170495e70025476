import numpy as np
import pytest

from rigbus.protocol.model import BadTrials
from rigbus.services.analyst.verdicts import by_rules

LIVELY = [0.1, -0.1]


def judged(steering, frequency_hz, **rules):
    arrays = np.array(steering, float), np.array(frequency_hz, float)
    return by_rules(*arrays, BadTrials(**rules)).as_answer()


@pytest.mark.parametrize(
    ("steering", "frequency_hz", "rules", "reason"),
    [
        (LIVELY, [200, 200], {}, ""),
        ([0.3] * 5, [200, 200], {}, "the steering signal is flat"),
        ([0.3] * 5, [200, 200], {"reject_flat": False}, ""),
        ([0.3] * 4, [200], {}, ""),
        (LIVELY, [150, 150], {}, ""),
        (LIVELY, [0, 160, 160, 160], {}, "the mean wing beat is 120 Hz, below 150 Hz"),
        (LIVELY, [140, 200, 200, 200], {}, ""),
        (LIVELY, [140, 200, 200], {}, "the wing beat is below 150 Hz for 33% of it"),
        (LIVELY, [140, 200, 200], {"max_low_share": 0.4}, ""),
        (LIVELY, [170], {"min_frequency_hz": 180}, "the mean wing beat is 170 Hz, below 180 Hz"),
    ],
)
def test_the_three_rules_are_strict(steering, frequency_hz, rules, reason):
    answer = judged(steering, frequency_hz, **rules)
    assert (answer["bad"], answer["reason"]) == (bool(reason), reason)


@pytest.mark.parametrize(
    ("steering", "frequency_hz", "missing"),
    [([], [], "no analog samples"), (LIVELY, [], "ADC3"), ([], [200], "ADC0")],
)
def test_what_cannot_be_judged_is_reported(steering, frequency_hz, missing):
    answer = judged(steering, frequency_hz)
    assert not answer["bad"]
    assert missing in answer["reason"]
