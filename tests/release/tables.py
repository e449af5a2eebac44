"""Small simulated tables of the kinds that users have."""

import numpy as np
import pandas as pd

from gdpc_stream.models import simulate


def mixed_table(rows=300):
    """Floats with gaps, a counter, a relay, states and remarks, on an irregular clock."""
    random = np.random.default_rng(0)
    table = simulate.sensor_panel(rows, 4).round(2)
    table.index = pd.to_datetime(1772359200000 + random.integers(900, 1100, rows).cumsum(), unit="ms").rename("time")
    return table.assign(
        sensor_1=table.sensor_1.mask(random.random(rows) < 0.2),
        count=random.poisson(40, rows).cumsum(),
        relay=np.arange(rows) // 37 % 2,
        state=pd.Categorical.from_codes(np.repeat(random.integers(-1, 3, rows), 9)[:rows], ["idle", "run", "störung"]),
        remark=[f"batch {number:x}" for number in random.integers(0, 1 << 20, rows)],
    )


def event_feed(readings=1500, sensors=40):
    """In long form. The sensors report in pairs, each pair on its own clock."""
    random = np.random.default_rng(0)
    pairs = np.repeat(random.integers(0, sensors // 2, readings // 2), 2)
    series = 2 * pairs + np.arange(readings) % 2
    stamps = pd.to_datetime(1772359200 + np.repeat(random.integers(1, 9, readings // 2).cumsum(), 2), unit="s")
    steps = pd.Series(random.normal(0, 0.3, readings))
    values = (steps.groupby(series).cumsum() + series).round(1)
    return pd.DataFrame({"time": stamps, "series": [f"room {number}" for number in series], "value": values})
