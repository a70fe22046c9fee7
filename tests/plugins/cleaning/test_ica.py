import io

import mne
import numpy as np
import pytest
from scipy.signal import find_peaks, lfilter

import erpkit
from erpkit_cleaning import ICA, Filter, Interpolate, infomax, unmixing

SFREQ = 100
PLACES = erpkit.montage_positions("biosemi16")
ONSETS = np.arange(2, 78) * SFREQ


def spot(site, width):
    distances = np.linalg.norm(np.array(list(PLACES.values())) - site, axis=1)
    return np.exp(-((distances / width) ** 2))


def pulses(at, width):
    return np.exp(-(((np.arange(80 * SFREQ)[:, None] - at) / (width * SFREQ)) ** 2)).sum(axis=1)


def simulated(seed=0, blink=150, heart=0, muscle=0):
    """Return 80 s with blinks after a third of the stimuli, and the EEG without artefacts."""
    rng = np.random.default_rng(seed)
    noise = lfilter([1], [1, -0.8], rng.standard_t(3, (16, 80 * SFREQ)))
    brain = 2 * np.array([spot(site, 0.06) for site in PLACES.values()]).T @ noise
    brain += np.outer(spot(PLACES["Pz"], 0.09), 8 * pulses(ONSETS + 35, 0.08))
    blinks = blink * pulses(rng.choice(ONSETS, 25, False) + rng.uniform(25, 55, 25), 0.08)
    beats = pulses(np.arange(50, 7950, 83), 0.02)
    tension = np.diff(rng.laplace(size=80 * SFREQ + 1))
    eeg = brain + np.outer(spot((PLACES["Fp1"] + PLACES["Fp2"]) / 2, 0.08), blinks)
    eeg += heart * np.outer([site[0] / 0.1 for site in PLACES.values()], beats)
    eeg += muscle * np.outer(spot(PLACES["T7"], 0.03), tension)
    others = np.array([-blinks, 500 * beats]) + 5 * rng.standard_normal((2, 80 * SFREQ))
    info = mne.create_info([*PLACES, "VEOG", "ECG"], SFREQ, ["eeg"] * 16 + ["eog", "ecg"])
    raw = mne.io.RawArray(np.vstack([eeg, others]) * 1e-6, info, verbose="error")
    raw.set_montage("biosemi16").set_annotations(mne.Annotations(ONSETS / SFREQ, 0, "tone"))
    return raw, brain * 1e-6


def run(inst, **settings):
    with erpkit.scope(notes=[], kept=[]) as context:
        out = ICA(**settings).apply(inst)
    return out, context.kept[0][2], " ".join(n.text for n in context.notes if n.warning)


def erp_error(eeg, brain):
    erp = np.mean([(eeg[:16] - brain)[:, at - 20 : at + 80] for at in ONSETS], axis=0)
    return np.sqrt(np.mean((erp - erp[:, :20].mean(axis=1, keepdims=True)) ** 2))


@pytest.mark.parametrize("dropped", [[], ["VEOG"]])
def test_the_simulated_erp_comes_closer_to_the_truth(dropped):
    raw, brain = simulated()
    before = raw.drop_channels(dropped).get_data()
    out, kept, warned = run(raw)
    assert (kept["reasons"].tolist(), warned) == (["eye"], "")
    assert erp_error(out.get_data(), brain) < 0.1 * erp_error(before, brain)
    assert np.array_equal(raw.get_data(), before)
    assert np.array_equal(out.get_data()[16:], before[16:])


def test_real_blinks_go_and_the_p300_stays(data):
    path = data / "eeglab-tutorial" / "eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error")
    raw = Filter(low=0.1, high=30).apply(raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"}))
    forehead = Filter(low=1, high=10).apply(raw).get_data("FPz")[0]
    blinks = find_peaks(forehead, height=80e-6, distance=64)[0]
    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")

    def measure(inst):
        fpz = inst.get_data("FPz")[0]
        blink = np.mean([fpz[at] - fpz[at - 64 : at - 38].mean() for at in blinks])
        erp = mne.Epochs(inst, events, 1, -0.2, 0.8, verbose="error").average()
        return blink, erp.set_eeg_reference(verbose="error").crop(0.3, 0.5).get_data("Pz").mean()

    before, after = measure(raw), measure(run(raw)[0])
    assert abs(after[0]) < 0.1 * before[0]
    assert after[1] == pytest.approx(before[1], rel=0.1)


@pytest.mark.parametrize("dropped", [[], ["VEOG"]])
def test_without_blinks_nothing_is_removed_and_a_warning_says_so(dropped):
    raw = simulated(blink=0)[0].drop_channels(dropped)
    out, _, warned = run(raw)
    assert "no eye component" in warned
    assert np.array_equal(out.get_data(), raw.get_data())


def test_heart_is_removed_and_muscle_only_on_request():
    raw, _ = simulated(heart=40, muscle=10)
    assert sorted(run(raw)[1]["reasons"]) == ["eye", "heart"]
    kept = run(raw, muscle=True)[1]
    (number,) = kept["removed"][kept["reasons"] == "muscle"]
    assert kept["channels"][kept["maps"][:, number].argmax()] == "T7"


def test_the_rank_follows_the_reference_and_interpolation():
    raw, _ = simulated()
    zero = raw.copy().set_eeg_reference(["Cz"], verbose="error")
    out, kept, _ = run(zero)
    assert (len(kept["filters"]), kept["reasons"].tolist()) == (15, ["eye"])
    assert not out.get_data("Cz").any()
    raw.info["bads"] = ["C3"]
    raw = Interpolate().apply(raw).set_eeg_reference(verbose="error")
    assert len(run(raw)[1]["filters"]) == 14
    assert len(run(raw.apply_function(lambda x: x.round(8)))[1]["filters"]) == 14


def test_offsets_that_jump_at_a_break_change_nothing():
    raw, _ = simulated()
    raw.annotations.append(40, 0, erpkit.BREAK)
    plain = run(raw)[0].get_data()
    offsets = np.random.default_rng(0).uniform(-0.05, 0.05, (18, 2)).repeat(40 * SFREQ, axis=1)
    raw._data += offsets
    np.testing.assert_allclose(run(raw)[0].get_data() - offsets, plain, rtol=0, atol=1e-8)


def test_a_signal_common_to_all_channels_is_not_taken_for_the_eyes():
    raw, _ = simulated()
    raw._data[:17] += lfilter([1], [1, -0.9], np.random.default_rng(1).laplace(size=8000)) * 1e-4
    kept = run(raw)[1]
    (number,) = kept["removed"]
    assert kept["channels"][kept["maps"][:, number].argmax()] in ("Fp1", "Fp2")


def test_bad_channels_bad_spans_and_gaps_stay_out_of_the_fit():
    raw, _ = simulated()
    raw.info["bads"] = ["O1"]
    raw.annotations.append([10, 30], [3, 2], ["bad_movement", "BAD_ACQ_SKIP"])
    plain = run(raw)[1]
    raw._data[3, 1000:1300] = raw._data[5, 3000:3200] = 1
    raw._data[raw.ch_names.index("O1")] = np.nan
    assert np.array_equal(run(raw)[1]["filters"], plain["filters"])


def test_epochs_are_cleaned_and_one_with_nan_is_left_out():
    raw, brain = simulated()
    trials, truth = (
        np.array([x[:, at - 20 : at + 80] for at in ONSETS]) for x in (raw.get_data(), brain)
    )
    trials[0, 0, 0] = np.nan
    out, _, warned = run(mne.EpochsArray(trials, raw.info, tmin=-0.2, verbose="error"))
    assert "uncorrected" in warned
    assert np.isnan(out.get_data()).sum() == 1
    assert (out.get_data()[1:, :16] - truth[1:]).std() < 0.5 * (trials[1:, :16] - truth[1:]).std()


def test_exclude_adds_to_the_automatic_choice():
    raw, _ = simulated()
    _, kept, warned = run(raw, exclude=[2, 3, 4, 5])
    assert kept["reasons"].tolist() == ["eye"] + ["exclude"] * 4
    assert "over a quarter" in warned
    assert run(raw, exclude=[2], eye=False)[1]["removed"].tolist() == [2]
    with pytest.raises(erpkit.DataError, match="0 to 15"):
        run(raw, exclude=[16])


def test_too_few_channels_or_seconds_are_refused_or_warned_of():
    raw, _ = simulated()
    with pytest.raises(erpkit.DataError, match="at least 4"):
        run(raw.copy().pick(range(3)))
    with pytest.raises(erpkit.DataError, match="minutes of data"):
        run(raw.copy().crop(0, 5))
    warned = run(raw.pick(range(8)).crop(0, 30))[2]
    assert "little data" in warned
    assert "only 8 independent" in warned


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ica")
    for number in 1, 2:
        simulated(number)[0].save(folder / f"s01_{number}_raw.fif", verbose="error")
    return folder


def study(folder, rest):
    (folder / "study.toml").write_text(
        '[data]\npath = "s{subject}_{run}_raw.fif"\n[conditions]\ntone = "tone"\n'
        f"[epochs]\nwindow = [-0.2, 0.8]\n{rest}"
    )
    return folder / "study.toml"


OVERRIDE = '[pipeline]\npreprocess = ["ica"]\n[subjects.01.ica]\nexclude = '


def test_each_run_gets_its_own_exclude_and_figure(folder, tmp_path):
    results = erpkit.run(study(folder, OVERRIDE + '{ "2" = [5] }'), tmp_path / "out")
    figures = list(ICA().figures(results, "ica"))
    assert [figure.subject for figure in figures] == ["01", "01"]
    assert [f.data["component"][f.data["removed"]].tolist() for f in figures] == [[0], [0, 5]]
    assert any("not this recording" in n.text and n.warning for n in results.notes)
    # The numbers were read from an earlier run, so exclude must not change the decomposition.
    plain = erpkit.run(study(folder, OVERRIDE + "[]"), tmp_path / "plain")
    for earlier, later in zip(plain.saved("ica"), results.saved("ica"), strict=True):
        assert np.array_equal(earlier.arrays["maps"], later.arrays["maps"])
    # Any component can be excluded, so each needs a map.
    assert sum(len(axes.images) for axes in figures[1].figure.axes) == 16
    figures[1].figure.savefig(picture := io.BytesIO(), format="png")
    assert picture.tell() < 200_000


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        (OVERRIDE + "[5]", "Name the recording"),
        (OVERRIDE.replace('"ica"', '"ica", "ica"') + '{ "2" = [5] }', "runs twice"),
        (OVERRIDE.replace('"ica"]', '"ica"]\ntransform = ["ica"]') + "[5]", "runs twice"),
        ('[pipeline]\npreprocess = [{ use = "ica", exclude = [5] }]', "differ between subjects"),
        (
            '[compare.preprocess]\na = ["ica"]\nb = [{ use = "filter", high = 30 }, "ica"]\n'
            '[subjects.01.ica]\nexclude = { "2" = [5] }',
            "different components",
        ),
    ],
)
def test_one_list_is_never_applied_to_two_decompositions(folder, tmp_path, rest, message):
    with pytest.raises(erpkit.StudyError, match=message):
        erpkit.run(study(folder, rest), tmp_path / "out")


def test_a_list_is_refused_when_there_are_sessions():
    with erpkit.scope(session="pre", file="a.bdf"), pytest.raises(erpkit.StudyError, match="pre/a"):
        ICA(exclude=[1]).apply(simulated()[0])


@pytest.mark.filterwarnings("ignore:Picard did not converge")
@pytest.mark.parametrize(
    ("seed", "scale", "steps", "halvings"),
    [(0, 1, 300, 10), (1, 1, 300, 10), (2, 1, 5, 10), (3, 30, 60, 10), (4, 1, 40, 1)],
)
def test_the_solver_equals_python_picard_to_the_last_bit(monkeypatch, seed, scale, steps, halvings):
    import picard

    # With numexpr installed, python-picard would take another library's tanh.
    monkeypatch.setattr(picard.densities, "ne", None)
    rng = np.random.default_rng(seed)
    # Nearly Gaussian sources make for a long search, and few halvings for failed line searches.
    mixed = scale * rng.standard_normal((8, 8)) @ rng.standard_t(12, (8, 3001))
    start = np.linalg.qr(rng.standard_normal((8, 8)))[0]
    if halvings < infomax.HALVINGS:
        along = infomax._Search.along

        def impatient(search, direction, must_move=False):
            # python-picard's ls_tries does not limit its search along the gradient.
            monkeypatch.setattr(infomax, "HALVINGS", 10 if must_move else halvings)
            return along(search, direction, must_move)

        monkeypatch.setattr(infomax._Search, "along", impatient)
    _, matrix, sources, last = picard.picard(
        mixed, ortho=False, extended=False, whiten=False, w_init=start,
        max_iter=steps, tol=1e-4, ls_tries=halvings, return_n_iter=True,
    )  # fmt: skip
    found = infomax.picard(mixed, start, steps, 1e-4)
    assert np.array_equal(found.unmixing, matrix)
    assert np.array_equal(found.sources, sources)
    assert min(found.steps, steps - 1) == last


def test_an_event_whose_label_starts_with_bad_stays_in_the_fit():
    raw, _ = simulated()
    plain = run(raw)[1]["filters"]
    raw.annotations.append(10, 20, "bad_word", extras=[{erpkit.IS_EVENT: True}])
    assert np.array_equal(run(raw)[1]["filters"], plain)
    raw.annotations.append(10, 20, "bad_word")
    assert not np.array_equal(run(raw)[1]["filters"], plain)


def test_other_rules_reuse_the_cached_fit_and_give_what_a_cold_run_does(
    folder, tmp_path, monkeypatch
):
    fits = []
    monkeypatch.setattr(unmixing, "picard", lambda *x: fits.append(1) or infomax.picard(*x))
    erpkit.run(study(folder, OVERRIDE + "[]"), tmp_path / "out", report=False)
    fits.clear()
    other = study(folder, OVERRIDE + '{ "2" = [5] }\nthreshold = 0.6\nheart = false')
    cached = erpkit.run(other, tmp_path / "out", report=False)
    assert not fits
    cold = erpkit.run(other, tmp_path / "cold", cache=False, report=False)
    assert len(fits) == 2
    assert cached.notes == cold.notes
    assert [saved.arrays["removed"].tolist() for saved in cached.saved("ica")] == [[0], [0, 5]]
    for one, another in zip(cached.saved("ica"), cold.saved("ica"), strict=True):
        np.testing.assert_equal(dict(one.arrays), dict(another.arrays))
    erpkit.run(study(folder, OVERRIDE + "[]\ncomponents = 8"), tmp_path / "out", report=False)
    assert len(fits) == 4


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_the_quick_bound_lies_just_below_the_literal_loss(scale):
    sources = scale * np.random.default_rng(0).laplace(size=(8, 60_001))
    literal = (np.logaddexp(sources, -sources) - np.log(2)).mean(axis=1).sum() - 8 * np.log(3)
    shortfall = literal - infomax._least_loss(3 * np.eye(8), sources)
    assert 0 < shortfall < 2e-4 * max(scale, 1)


def test_a_list_that_outlives_its_decomposition_is_warned_of_in_every_run(folder, tmp_path):
    def rerun(text, **options):
        results = erpkit.run(study(folder, text), tmp_path / "out", report=False, **options)
        return results, " ".join(note.text for note in results.notes if note.warning)

    listed = OVERRIDE + '{ "1" = [], "2" = [5] }\n'
    results, warned = rerun(listed)
    assert "no fingerprint" in warned
    mark = list(ICA().figures(results, "ica"))[1].caption.split('"')[1]
    listed += f'fingerprint = {{ "2" = "{mark}" }}\n'
    assert "fingerprint" not in rerun(listed + "threshold = 0.6")[1]
    filtered = listed.replace('["ica"]', '[{ use = "filter", high = 30 }, "ica"]')
    for cache in True, True, False:
        assert f"another decomposition ({mark})" in rerun(filtered, cache=cache)[1]


def test_the_fingerprint_follows_the_data_and_bad_channels_but_not_rounding():
    raw, _ = simulated()
    settings = {"exclude": [5], "fingerprint": run(raw)[1]["fingerprint"]}
    _, kept, warned = run(raw.copy().apply_function(lambda x: x * (1 + 1e-13)), **settings)
    assert not warned
    assert kept["cleaned_channel"] == ["component 0", "component 5"]
    assert kept["cleaned_reason"][1] == "listed in exclude"
    assert "another decomposition" in run(raw.copy().crop(0, 70), **settings)[2]
    raw.info["bads"] = ["O1"]
    assert "another decomposition" in run(raw, **settings)[2]
