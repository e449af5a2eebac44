"""Flag faults on a live feed by how badly one-sided components reconstruct each row.

Each fault here moves one sensor by less than its standard deviation, so a limit on that sensor alone would miss it.
"""

from collections import defaultdict

from river import stats

import gdpc_stream as gs
from gdpc_stream.models.simulate import sensor_panel

WARM_UP = 600
ALARM = 8.0  # in typical errors of that sensor
FAULTS = {900: "sensor_3", 1400: "sensor_7", 1850: "sensor_0"}

feed = sensor_panel(2000, 12)
for row, sensor in FAULTS.items():
    feed.loc[feed.index[row], sensor] += 1.5

model = gs.OdpcTransformer(ks=[2, 2], window=500, refit_every=25)
mean_squares = defaultdict(lambda: stats.EWMean(0.02))
alarms = {}

for row, (time, x) in enumerate(feed.to_dict("index").items()):
    expected = model.reconstruct_one(x)
    errors = {sensor: x[sensor] - expected[sensor] for sensor in x}
    if row >= WARM_UP:
        surprises = {sensor: abs(error) / mean_squares[sensor].get() ** 0.5 for sensor, error in errors.items()}
        worst = max(surprises, key=surprises.get)
        if surprises[worst] > ALARM:
            alarms[row] = worst
            print(f"{time}  {worst} reads {x[worst]:.2f}, where the components give {expected[worst]:.2f}")
            # Learn the repaired row, or the fault would echo through the lags of the next rows.
            model.learn_one(x | {worst: expected[worst]})
            continue
    for sensor, error in errors.items():
        mean_squares[sensor].update(error**2)
    model.learn_one(x)

found = len(alarms.items() & FAULTS.items())
print(f"Found {found} of {len(FAULTS)} faults, with {len(alarms) - found} false alarms.")
