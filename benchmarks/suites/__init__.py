"""Every suite, by the name that the command takes."""

from benchmarks.suites import capacity, cluster, engine, fit, growth, parts, reading, signals, size, speed

SUITES = {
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
    "latency": reading.LATENCY,
    "preview": reading.PREVIEW,
    "startup": reading.STARTUP,
    "tenfold": growth.TENFOLD,
    "fit": fit.FIT,
    "wide": growth.WIDE,
    "long": growth.LONG,
    "capacity": capacity.CAPACITY,
    "dask": cluster.DASK,
}
