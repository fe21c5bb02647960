"""One signal, and a way to save it in each format with a writer that is not ours where there is one."""

import json
import struct

import numpy as np

RATE = 250
NAMES = ["STN", "ECoG"]
TIMES = np.arange(12 * RATE) / RATE
_NOISE = np.random.default_rng(0).standard_normal((2, len(TIMES)))
MICROVOLTS = np.round(20 * np.cos(2 * np.pi * np.array([[20.3], [9.0]]) * TIMES) + 5 * _NOISE, 3)
PATIENT = "Zebedee"


def raw(rows=MICROVOLTS, names=NAMES):
    import mne

    return mne.io.RawArray(rows * 1e-6, mne.create_info(names, RATE, "eeg"), verbose="error")


def npy(folder):
    np.save(folder / "a.npy", MICROVOLTS)
    return folder / "a.npy"


def npz(folder):
    np.savez_compressed(folder / "a.npz", data=MICROVOLTS.T, fs=RATE, labels=NAMES)
    return folder / "a.npz"


def csv(folder):
    table = np.column_stack([TIMES, *MICROVOLTS])
    header = f"# Patient: {PATIENT}\ntime,STN,ECoG"
    np.savetxt(folder / "a.csv", table, fmt="%.3f", delimiter=",", header=header, comments="")
    return folder / "a.csv"


def brainvision(folder, events=None):
    import pybv

    pybv.write_brainvision(
        data=MICROVOLTS * 1e-6, sfreq=RATE, ch_names=NAMES, fname_base="a", folder_out=folder, events=events
    )
    return folder / "a.vhdr"


def edf(folder, suffix="edf", names=NAMES):
    from pyedflib import highlevel

    top = 2**15 - 1 if suffix == "edf" else 2**23 - 1
    headers = highlevel.make_signal_headers(
        names, sample_frequency=RATE, physical_min=-100, physical_max=100, digital_min=-top, digital_max=top
    )
    path = folder / f"a.{suffix}"
    highlevel.write_edf(str(path), MICROVOLTS, headers, highlevel.make_header(patientname=PATIENT))
    return path


def bdf(folder):
    return edf(folder, "bdf")


def fif(folder, name="a.fif"):
    recording = raw()
    recording.info["subject_info"] = {"last_name": PATIENT}
    recording.save(folder / name, verbose="error")
    return folder / name


def fif_gz(folder):
    return fif(folder, "a.fif.gz")


def eeglab(folder):
    from eeglabio.raw import export_set

    export_set(str(folder / "a.set"), MICROVOLTS * 1e-6, RATE, NAMES)
    return folder / "a.set"


def matlab(folder, variables=None, version="5"):
    variables = variables or {"lfp": MICROVOLTS, "Fs": float(RATE), "labels": cell(NAMES), "who": PATIENT}
    if version == "5":
        from scipy.io import savemat

        savemat(folder / "a.mat", variables)
    else:
        import hdf5storage

        hdf5storage.savemat(str(folder / "a.mat"), variables, store_python_metadata=False)
    return folder / "a.mat"


def matlab_hdf5(folder):
    return matlab(folder, version="7.3")


def cell(items):
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def fieldtrip(folder, version="5", trials=1):
    data = {
        "trial": cell(np.split(MICROVOLTS, trials, axis=1)),
        "time": cell(np.split(TIMES - 1, trials)),
        "label": cell(NAMES),
        "fsample": float(RATE),
    }
    return matlab(folder, {"data": data}, version)


def fieldtrip_hdf5(folder):
    return fieldtrip(folder, "7.3")


def xdf(folder, kept=slice(None)):
    channels = [(name, "microvolts", "EEG") for name in NAMES]
    return xdf_of(folder, (500 + TIMES)[kept], np.asarray(MICROVOLTS)[:, kept], RATE, channels)


def xdf_of(folder, stamps_s, rows, rate_hz, channels):
    """Each channel is a label, a unit and a type."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    element = "<channel><label>{}</label><unit>{}</unit><type>{}</type></channel>"
    described = "".join(element.format(*channel) for channel in channels)
    header = (
        f"<info><name>Amp-{PATIENT}</name><channel_count>{len(rows)}</channel_count>"
        f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>float32</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    samples = [struct.pack(f"<Bd{len(rows)}f", 8, *row) for row in np.column_stack([stamps_s, *rows])]
    (folder / "a.xdf").write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + chunk(2, struct.pack("<I", 1) + header.encode())
        + chunk(3, struct.pack("<IBI", 1, 4, len(samples)) + b"".join(samples))
    )
    return folder / "a.xdf"


def percept(folder, lost=(), section="BrainSenseTimeDomain", **changes):
    """Packets of 62 and 63 samples, one each 250 ms, of which those numbered in `lost` never arrive."""
    packets = np.split(MICROVOLTS[0], np.cumsum([62, 63] * 24)[:-1])
    kept = [index for index in range(len(packets)) if index not in lost]
    entry = {
        "Channel": "STN",
        "SampleRateInHz": RATE,
        "TimeDomainData": np.concatenate([packets[index] for index in kept]).tolist(),
        "GlobalPacketSizes": "".join(f"{len(packets[index])}," for index in kept),
        "TicksInMses": "".join(f"{(3_270_000 + 250 * index) % 3_276_800}," for index in kept),
        "GlobalSequences": [(240 + index) % 256 for index in kept],
    }
    report = {"PatientInformation": {"Final": {"PatientLastName": PATIENT}}, section: [entry | changes]}
    (folder / "a.json").write_text(json.dumps(report))
    return folder / "a.json"


# Each writer, with the error in µV that its format may add.
PRECISION = {
    **dict.fromkeys((npy, npz, csv, matlab, matlab_hdf5, fieldtrip, fieldtrip_hdf5, percept), 1e-12),
    **dict.fromkeys((brainvision, fif, fif_gz, eeglab, xdf), 1e-5),
    edf: 100 / 2**14,
    bdf: 100 / 2**22,
}
