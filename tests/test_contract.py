"""Every installed method passes the checks of ``erpkit check-plugin``."""

from __future__ import annotations

import pytest

import erpkit
from erpkit.methods.discovery import discover

METHODS = {f"{e.method.kind}-{e.method.name}": e.method for e in discover().methods}
FILES = {
    "ant": "vendor/mne-testing/antio/CA_208/test_CA_208.cnt",
    "bids": "tiny-bids",
    "biosemi": "vendor/edf/test_bdf_stim_channel.bdf",
    "brainvision": "vendor/brainvision/test.vhdr",
    "csv": "muse-auditory/data_2017-09-13-15.55.05.csv",
    "edf": "vendor/eeglab-repo/test.edf",
    "eeglab": "vendor/mne-testing/EEGLAB/test_raw_2021.set",
    "egi": "vendor/egi/test_egi.raw",
    "erplab": "erplab/S1_ERPs.erp",
    "kit": "vendor/kit/test.sqd",
    "neuroscan": "vendor/mne-testing/CNT/scan41_short.cnt",
}


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_every_installed_method_passes_the_checks(method, request):
    has_file = method.kind == "reader" and method.name in FILES
    file = request.getfixturevalue("data") / FILES[method.name] if has_file else None
    passed = {v.check for v in erpkit.check_method(method, file=file) if v.status == "passed"}
    assert {"runs", "shapes and units", "same seed", "round trip", "worker"} <= passed
    if method.kind in ("reference", "selector", "estimator", "feature"):
        assert "same in a study" in passed


def test_methods_that_cite_one_paper_cite_it_alike():
    """The report lists whichever spelling it meets first."""
    sources = {citation for method in METHODS.values() for citation in method.citations}
    titles = [citation.title.casefold() for citation in sources]
    assert not {title for title in titles if titles.count(title) > 1}
