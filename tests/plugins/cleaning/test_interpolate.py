import mne
import numpy as np
import pytest

import erpkit
from erpkit_cleaning import Interpolate


def simulated(bads, scale=1, shift=0):
    """Return a Raw with smooth fields and NaN on its bad channels, and the true signals."""
    places = erpkit.montage_positions("biosemi32")
    points = np.array(list(places.values()))
    info = mne.create_info(list(places), 100, "eeg")
    for channel, point in zip(info["chs"], points, strict=True):
        channel["loc"][:3] = point * scale + shift
    info["bads"] = bads
    truth = points @ np.random.default_rng(0).standard_normal((3, 50)) * 1e-4
    data = np.where(np.isin(info.ch_names, bads)[:, None], np.nan, truth)
    return mne.io.RawArray(data, info, verbose="error"), truth


def test_eeg_equals_mne_recovers_a_smooth_field_and_is_named():
    raw, truth = simulated(["Cz", "P3"])
    with erpkit.scope(notes=[]) as context:
        out = Interpolate().apply(raw)
    assert [(n.text, n.warning) for n in context.notes] == [
        ("Interpolated 2 of 32 EEG channels: P3, Cz.", False)
    ]
    assert (out.info["bads"], raw.info["bads"]) == ([], ["Cz", "P3"])
    assert np.abs(out.get_data() - truth).max() < 0.01 * np.abs(truth).max()
    centre, _ = erpkit.fit_sphere(erpkit.positions(raw.info, raw.ch_names))
    theirs = raw.interpolate_bads(origin=centre, verbose="error")
    np.testing.assert_allclose(out.get_data(), theirs.get_data(), rtol=0, atol=1e-15)


@pytest.mark.parametrize(("scale", "shift"), [(1000, 0), (1, 0.3), (10.5, -7)])
def test_the_unit_and_origin_of_the_positions_do_not_matter(scale, shift):
    plain, moved = (Interpolate().apply(simulated(["T7"], *x)[0]) for x in [(), (scale, shift)])
    np.testing.assert_allclose(moved.get_data(), plain.get_data(), rtol=0, atol=1e-15)


def test_epochs_and_averages_give_what_the_recording_gives():
    raw, _ = simulated(["Cz"])
    epochs = mne.EpochsArray(raw.get_data()[None], raw.info, verbose="error")
    evoked = mne.EvokedArray(raw.get_data(), raw.info)
    wanted = Interpolate().apply(raw).get_data()
    np.testing.assert_allclose(Interpolate().apply(epochs).get_data()[0], wanted)
    np.testing.assert_allclose(Interpolate().apply(evoked).data, wanted)


def test_a_bad_channel_with_no_position_is_named_and_stays_bad():
    raw, _ = simulated(["Cz", "P3"])
    for name in "P3", "O1":
        raw.info["chs"][raw.ch_names.index(name)]["loc"][:3] = np.nan
    with pytest.warns(UserWarning, match="stay bad: P3"):
        out = Interpolate().apply(raw)
    assert out.info["bads"] == ["P3"]
    assert np.isfinite(out.get_data("Cz")).all()


def test_many_bad_channels_give_a_warning_and_too_few_good_ones_an_error():
    names = list(erpkit.montage_positions("biosemi32"))
    with pytest.warns(UserWarning, match="4 of 32"):
        Interpolate().apply(simulated(names[:4])[0])
    with pytest.raises(erpkit.DataError, match="from 3 good"):
        Interpolate().apply(simulated(names[3:])[0])


def test_meg_equals_mne(data):
    evoked = mne.read_evokeds(next((data / "meg-auditory").glob("*.fif*")), verbose="error")[0]
    evoked.pick("meg").pick(range(60))
    evoked.info["bads"] = evoked.ch_names[10:12]
    out = Interpolate().apply(evoked)
    assert out.info["bads"] == []
    theirs = evoked.interpolate_bads(origin="auto", verbose="error")
    np.testing.assert_allclose(out.data, theirs.data, rtol=1e-6)


def test_the_rebuilt_channels_are_kept_for_the_report():
    with erpkit.scope(notes=[], kept=[]) as context:
        Interpolate().apply(Interpolate().apply(simulated(["Cz", "P3"])[0]))
    [(_, _, kept)] = context.kept
    assert kept["cleaned_channel"] == ["P3", "Cz"]
    assert (kept["cleaned_action"], kept["cleaned_reason"]) == (["rebuilt"] * 2, ["marked bad"] * 2)
