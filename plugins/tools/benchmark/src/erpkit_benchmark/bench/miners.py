"""The suite ``miners``."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import erpkit
from erpkit_benchmark.bench.controls import PeakPicking, SameSize
from erpkit_benchmark.bench.miner_scenarios import Recovery
from erpkit_benchmark.bench.suite import Contest, Entrant
from erpkit_benchmark.bench.trial_plots import true_against_estimated
from erpkit_benchmark.bench.trial_suite import Background, TrialSuite
from erpkit_benchmark.bench.trials import Response, size_at

_TRIALS, _OTHER_COUNTS, _QUICK = 128, (30, 300), 10
_COLUMNS = {"trial", "channel", "peak", "amplitude", "latency"}


class Miners(TrialSuite):
    """How well selectors, estimators and single-trial methods recover a known response."""

    kinds = ("selector", "estimator", "feature")
    baseline = "mean"
    modes = {"single-trial": ("method", ("mlrd",))}

    def admits(self, method: type[erpkit.Method]) -> bool:
        """Admit every selector and estimator, and the features that measure single trials."""
        if getattr(method, "needs_continuous", False) is True:
            return False  # The scenarios hold only trials.
        if method.kind != "feature" or method.name == "single-trial":
            return True
        if self.options.methods:
            return False
        probe = Recovery("probe", Response(size_at(2), gain_sd=0), 30, Background())
        try:
            feature = method.model_validate(self.example(method))
            # What the other features have to say about this data is of no interest.
            with erpkit.scope(notes=[]), warnings.catch_warnings(action="ignore"):
                table = probe.run(feature, probe.simulate(np.random.default_rng(0), 0).data)
            return set(table.columns) >= _COLUMNS
        except Exception:
            return False

    def entrants(self, found: list[Entrant]) -> list[Entrant]:
        """Follow each selector with its random control, and features with plain peak picking."""
        entrants, picking = [], Entrant("peak picking", PeakPicking(), ranked=False)
        for entrant in super().entrants(found):
            if isinstance(entrant.method, erpkit.Selector) and entrant.method.name != "all":
                label = f"random as {entrant.label}"
                control = Entrant(label, SameSize(match=entrant.method), ranked=False)
                entrants += [replace(entrant, control=label), control]
            elif isinstance(entrant.method, erpkit.Feature):
                entrants.append(replace(entrant, control=picking.label))
            else:
                entrants.append(entrant)
        return entrants + [picking] * any(e.control == picking.label for e in entrants)

    def scenarios(self) -> Iterator[Recovery]:
        """Yield the paper's two scenarios at three sizes, and then one change at a time."""
        noise, most = self.background(), max(_OTHER_COUNTS)
        sizes = {f"SNR {snr:g}": size_at(snr) for snr in (0.5, 1, 2)}
        if noise.recorded:
            # Recorded noise keeps its own level, so the response is given in µV.
            sizes, most = {f"{n} uV": n * 1e-6 for n in (5, 10, 20)}, noise.recorded.typical
        n, usual = min(_TRIALS, most), Response(list(sizes.values())[1])
        for kind in "together", "independent":
            for label, size in sizes.items():
                response = Response(size, together=kind == "together")
                quick = _QUICK * (response == usual)
                yield Recovery(f"{kind}, {label}", response, n, noise, quick_repeats=quick)
        yield Recovery("jitter 150 ms", replace(usual, jitter=0.15), n, noise)
        for count in _OTHER_COUNTS:
            if count <= most:
                yield Recovery(f"{count} trials", usual, count, noise)
            else:
                erpkit.warn(f"The scenario of {count} trials is left out: subjects have {most}.")
        steady = replace(usual, gain_sd=0, jitter=0)
        yield Recovery("steady", steady, n, noise, quick_repeats=_QUICK)
        yield Recovery("steady, artefacts", steady, n, noise, 0.15, quick_repeats=_QUICK)
        yield Recovery("steady, 30% absent", replace(steady, absent=0.3), n, noise)

    def figures(self, contest: Contest) -> Iterator[erpkit.Figure]:
        """Draw single trials' true against estimated amplitudes and latencies."""
        return true_against_estimated(contest)
