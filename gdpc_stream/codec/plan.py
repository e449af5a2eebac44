"""What one window leaves to the next, and how that is found again in a stored window."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gdpc_stream.codec.bits import Floats, Ints
from gdpc_stream.codec.design import Design
from gdpc_stream.codec.fields import SectionReader, SectionWriter
from gdpc_stream.codec.old_chunk import Part
from gdpc_stream.codec.tracks import Recipes

_STEP_NOTCHES = 64  # to the octave
_CHOICES = 6

Terms = Future[Recipes | None]  # those that a search chose


class SharedCoding:
    """The coding of a searched window, done by the first thread to need it. Warm windows wait only for its terms.

    `work` is given a function to call with the terms as soon as they are chosen.
    """

    def __init__(self, work: Callable[[Callable[[Recipes], None]], Part]) -> None:
        self._work, self._lock = [work], threading.Lock()
        self._terms: Terms = Future()
        self._part: Future[Part] | None = Future()

    def _announce(self, terms: Recipes) -> None:
        # Every block of a wide panel keeps its terms, so they are held narrow.
        narrow = np.int16 if np.abs(terms.terms).max(initial=0) < 1 << 15 else np.int64
        self._terms.set_result(replace(terms, terms=terms.terms.astype(narrow)))

    def _start(self, part: Future[Part] | None) -> None:
        with self._lock:
            work, self._work = self._work, []  # it holds a whole window
        if work and part:
            try:
                part.set_result(work[0](self._announce))
            except BaseException as error:
                part.set_exception(error)
                raise
            finally:
                if not self._terms.done():
                    self._terms.set_result(None)

    def terms(self) -> Terms:
        """If no thread has begun the coding, this one does it now, and so overwrites its scratch memory."""
        self._start(self._part)
        return self._terms

    def part(self) -> Part:
        """To be called once: the bytes are not kept for as long as the terms are."""
        part = self._part
        assert part is not None
        self._start(part)
        try:
            return part.result()
        finally:
            self._part = None


def write_notes(design: Design, step: float, remarks: Ints) -> bytes:
    """The choices that a window's sections do not show, and a table of the caller's with three columns."""
    section = SectionWriter()
    notch = round(_STEP_NOTCHES * math.log2(step))
    section.table([design.changes, design.used, design.coarseness, design.in_wavelets, notch, len(remarks)])
    section.table(remarks)
    return section.finish()


def _read_notes(part: Part) -> tuple[Ints, Ints]:
    section = SectionReader(part.decoder().layout.notes, "notes")
    choices = section.table(1, _CHOICES, (0, 0, -9, 0, -9999, 0), (1, 1, 9, 1, 9999, part.series), "a choice")[0]
    return choices, section.table(int(choices[-1]), 3)


def read_remarks(part: Part) -> Ints:
    return _read_notes(part)[1]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Loadings and centres are in the data's own units."""

    design: Design
    loadings: Floats
    centres: Floats
    last_factors: Floats  # the last max(lags) rows of each component
    step: float  # under explained_variance, in deviations
    terms: Callable[[], Terms]

    @classmethod
    def recover(cls, part: Part) -> Self | None:
        """None if the part holds no fit."""
        decoder = part.decoder()
        model, predictors = decoder.components[1], decoder.predictors
        if model is None or predictors is None or decoder.layout.record.origin == "draft":
            return None
        changes, used, coarseness, in_wavelets, notch, _ = map(int, _read_notes(part)[0])
        lags = tuple(map(int, model.lags))
        design = Design(
            lags=lags, changes=bool(changes), used=bool(used), coarseness=coarseness, in_wavelets=bool(in_wavelets)
        )
        scales = model.factors.std(axis=1) + 1e-30
        terms: Terms = Future()
        terms.set_result(predictors[1])
        return cls(
            design=design,
            loadings=model.beta * np.repeat(scales, model.lags + 1),
            centres=model.alpha,
            last_factors=model.factors[:, decoder.layout.rows :] / scales[:, None],
            step=2 ** (notch / _STEP_NOTCHES),
            terms=lambda: terms,
        )
