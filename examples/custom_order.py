"""The conditions of optomotor_v1.yaml in back-to-back pairs: `rigbus run custom_order.py --sim`."""

from rigbus import run_order


@run_order("optomotor_v1.yaml")
def paired(conditions, random, pairs: int = 3):
    yield "pretrial"
    for _ in range(pairs):
        yield from random.sample(conditions, 2)  # no intertrial within a pair
        yield "intertrial"
    yield "intertrial"  # an extra rest at the end
    yield "posttrial"
