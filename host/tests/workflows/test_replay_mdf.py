import gc
import sys

import numpy as np
import pytest

import duio
from outside import module

T = np.arange(601) / 100


@pytest.fixture
def save_mdf(tmp_path):
    """Each group is a list of (name, times, values, further keywords)."""
    asammdf = module("asammdf")

    def write(groups):
        with asammdf.MDF(version="4.10") as file:
            for group in groups:
                file.append([asammdf.Signal(v, t, name=name, **more) for name, t, v, more in group])
            return file.save(tmp_path / "log.mf4", overwrite=True)

    return write


def group(columns, names=None):
    return [(name, columns["t"], columns[name], {}) for name in names or list(columns)[1:]]


def test_it_reads_as_the_same_data_in_csv(design, drive, save, save_mdf):
    columns = drive(T[:301], truth=True)
    columns["u1"] = np.round(columns["u1"] * 64) / 64
    signals = group(columns, [name for name in columns if name not in ("t", "u1")])
    raw = (columns["u1"] * 64).astype(np.int16)
    signals.append(("U1", columns["t"], raw, {"conversion": {"a": 1 / 64, "b": 0}}))
    from_mdf, from_csv = (duio.replay(design, log) for log in (save_mdf([signals]), save(columns)))
    assert np.array_equal(from_mdf.history.xhat, from_csv.history.xhat)


def test_each_channel_has_its_own_times_and_invalid_samples_are_a_gap(design, drive, save_mdf):
    groups = []
    for car, rate in enumerate((100, 50, 200, 80), 1):
        columns = drive(50 + 0.003 * car + np.arange(6 * rate) / rate, truth=True)
        groups += [group(columns, [f"s{car}", f"v{car}", f"a{car}"])]
        groups += [group(drive(50 + np.arange(900) / 150), [f"u{car}"])]
    _, t, values, more = groups[0][0]
    more["invalidation_bits"] = (t > 52.5) & (t < 53)
    values[more["invalidation_bits"]] = 1e6
    result = duio.replay(design, save_mdf(groups))
    assert result.passed
    assert result.settled_error < 0.2
    figures = result.part("log").figures
    assert (figures["gaps"], figures["origin"]) == (1, pytest.approx(50.012))


def test_bad_files_are_named(design, drive, save_mdf):
    signals = group(drive(T[:20]))
    text = ("s1", T[:20], np.array([b"far"] * 20), {"encoding": "utf-8"})
    for groups, message in [
        ([signals[1:]], "log.mf4: there is no channel 's1'"),
        ([signals, signals[:1]], "2 channels could be 's1'"),
        ([[text, *signals[1:]]], "channel 's1': holds text"),
    ]:
        with pytest.raises(duio.InputError, match=message):
            duio.replay(design, save_mdf(groups))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_file_cut_short(design, drive, save_mdf, capfd):
    log = save_mdf([group(drive(T[:20]))])
    whole = log.read_bytes()
    for size in (10, 100, 700, len(whole) // 2):
        log.write_bytes(whole[:size])
        with pytest.raises(duio.InputError, match=r"log\.mf4"):
            duio.replay(design, log)
    gc.collect()
    assert "Traceback" not in capfd.readouterr().err


def test_without_the_extra(design, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "asammdf", None)
    (tmp_path / "log.dat").write_bytes(b"MDF     4.10    ")
    with pytest.raises(duio.DuioError, match="pip install asammdf"):
        duio.replay(design, tmp_path / "log.dat")


@pytest.mark.parametrize("scaled", [True, False])
def test_a_label_is_a_gap_only_if_it_says_so(scaled, design, drive, save, save_mdf):
    columns = drive(T[:301])
    raw = np.round(np.maximum(columns["u1"], 0) * (64 if scaled else 1)).astype(np.uint8)
    raw[100:103], raw[200:220] = 255, 0
    columns["u1"] = np.where(raw == 255, np.nan, raw / (64 if scaled else 1))
    labels = {"val_0": 0, "text_0": "Off", "val_1": 255, "text_1": "Not available"}
    labels |= {"default_addr": {"a": 1 / 64, "b": 0}} if scaled else {"val_2": 1, "text_2": "On"}
    signals = group(columns, [name for name in columns if name not in ("t", "u1")])
    result = duio.replay(
        design, save_mdf([[*signals, ("u1", T[:301], raw, {"conversion": labels})]])
    )
    assert np.array_equal(result.history.xhat, duio.replay(design, save(columns)).history.xhat)
    assert ["labelled 'Not available'" in warning for warning in result.warnings] == [True]


def test_one_of_two_channels_is_chosen_and_unrelated_text_is_skipped(design, drive, save_mdf):
    signals, wrong = group(drive(T[:301])), ("s1", T[:20], np.zeros(20), {})
    text = ("A1", T[:2], np.array([b"up", b"no"]), {"encoding": "utf-8"})
    log = save_mdf([[wrong], signals, [text]])
    with pytest.raises(duio.InputError, match="'group 1:s1', 'group 2:s1'"):
        duio.replay(design, log)
    result = duio.replay(design, log, columns={"s1": "group 2:s1"})
    assert result.passed
    assert "The true a1 is not taken" in result.warnings[0]
