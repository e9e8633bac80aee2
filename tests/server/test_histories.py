"""Random histories on a primary and a standby. CHECKS and SEED in the environment make longer and other ones."""

import os
import random

import pytest
from cluster import running
from histories import SETTINGS, History

CHECKS = int(os.environ.get("CHECKS", "2400"))
FIRST_SEED = int(os.environ.get("SEED", "0"))
HISTORIES = 2


@pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + HISTORIES))
def test_every_answer_has_every_change(seed):
    with running(SETTINGS) as primary, running(SETTINGS, standby_of=primary) as standby:
        history = History(primary, standby, random.Random(seed))
        history.start()
        counts = history.counts
        for share in (0.5, 1):
            while counts["checks"] < share * CHECKS / HISTORIES:
                history.step()
            history.crash()
    print(dict(counts))

    # Running every statement exactly would pass all else.
    places = ("the primary", "a writer", "an old snapshot", "the standby")
    assert all(counts[f"served on {place}"] > 0.01 * counts["checks"] for place in places), counts
    assert counts["bounds"] > 0.05 * counts["checks"], counts
    assert counts["beyond max_error"] <= 0.05 * counts["estimates"], counts
