"""Every suite, by the name that the command takes."""

from benchmarks import files, streaming
from benchmarks.suites import capacity, cluster, engine, feeds, fit, growth, parts, reading, signals, size, speed, whole

SUITES = {
    "tables": whole.TABLES,
    "events": whole.EVENTS,
    "bounded": size.BOUNDED,
    "lossless": size.LOSSLESS,
    "variance": size.VARIANCE,
    "signals": signals.SIGNALS,
    "speed": speed.SPEED,
    "threads": speed.THREADS,
    "parts": parts.PARTS,
    "robust": parts.ROBUST,
    "warm": engine.WARM,
    "refresh": engine.REFRESH,
    "reads": reading.READS,
    "overview": reading.OVERVIEW,
    "preview": reading.PREVIEW,
    "startup": reading.STARTUP,
    "flush": feeds.FLUSH,
    "sensors": feeds.SENSORS,
    "files": files.SUITE,
    "streaming": streaming.SUITE,
    "tenfold": growth.TENFOLD,
    "fit": fit.FIT,
    "wide": growth.WIDE,
    "long": growth.LONG,
    "capacity": capacity.CAPACITY,
    "dask": cluster.DASK,
}
