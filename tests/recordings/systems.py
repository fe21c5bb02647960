"""The signal of `writers` in the files of acquisition systems, laid out as their descriptions say.

Each writer stores `STEPS` of 0.25 µV, and events at `EVENTS_S` from the first sample where it can.
"""

import datetime
import json
import struct

import numpy as np
from recordings.writers import MICROVOLTS, NAMES, PATIENT, RATE

STEP_UV = 0.25
STEPS = np.round(MICROVOLTS[:, :2048] / STEP_UV).astype("<i2")
EXPECTED = STEPS * STEP_UV
EVENTS_S = np.array([1.0, 2.5, 6.004])


def pascal(text, size):
    return struct.pack(f"{size}p", text.encode())


def spike2(folder, steps=STEPS, pause_at=None, is_uneven=False):
    """Ticks of 10 µs, from 3 s on. A pause of 5 s comes before block `pause_at` of each wave."""
    body, headers, kinds = bytearray(), b"", [1] * len(steps) + [3]
    names = [*NAMES, *map(str, range(2, len(steps))), "Stim"]
    base = 512 * (2 + 140 * len(kinds) // 512)
    for number, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        ticks = np.round((3 + EVENTS_S) * 1e5).astype("<i4")
        blocks = np.split(steps[number], steps.shape[1] // 512) if kind == 1 else [ticks]
        if is_uneven and number == 1:
            blocks[-1] = blocks[-1][:-1]
        first = base + len(body)
        for index, block in enumerate(blocks):
            start = 300_000 + 400 * 512 * index + 500_000 * (pause_at is not None and index >= pause_at)
            span = (start, start + 400 * (len(block) - 1)) if kind == 1 else ticks[[0, -1]]
            following = base + len(body) + 20 + block.nbytes
            body += struct.pack("<4i2h", -1, following, *span, number, len(block)) + block.tobytes()
        header = struct.pack("<h3i6h", 0, -1, first, first, len(blocks), 0, 0, 0, 0, 512) + pascal(
            PATIENT, 72
        )
        header += struct.pack("<2ih", 0, 400, number) + pascal(name, 10) + struct.pack("<fBx", RATE, kind)
        headers += header + struct.pack("<2f", STEP_UV * 6553.6, 0) + pascal("uV", 6) + struct.pack("<h", 1)
    head = struct.pack(
        "<h10s8s3hi5hid", 6, b"(C) CED 87", b"", 10, 1, 0, base, len(kinds), 140, 0, 0, 0, 0, 1e-6
    )
    (folder / "a.smr").write_bytes((head.ljust(512, b"\0") + headers).ljust(base, b"\0") + body)
    return folder / "a.smr"


def alphaomega(folder, lost=None, file="a", start=0, hour=12, names=("LFP 01", "EMG 01"), sign=1):
    """The second channel has a name that Neo does not expect."""

    def block(kind, content):
        return struct.pack("<Hc", len(content) + 3, kind) + content

    first = 10 * RATE + start
    began_s = first / RATE
    about = (
        0,
        1,
        hour,
        0,
        0,
        0,
        1,
        1,
        2020,
        0,
        began_s,
        began_s + 2048 / RATE,
        0,
        4,
        PATIENT.encode(),
        b"\0\0\0\1",
        0,
    )
    data = block(b"h", struct.pack("<xlhBBBBBBHBxddlB10s4sxl", *about))
    for number, name in enumerate(names):
        analog = struct.pack("<xlhhh4xhffhhfh", 0, 1, 1, number, 0, 10.0, RATE / 1000, 0, 0, 0, 4000)
        data += block(b"2", analog + name.encode().ljust(10, b"\0"))
    data += block(b"2", struct.pack("<xlhhh4xfhfh", 0, 0, 1, 9, 44.0, 1, 0, 0) + b"Stim\0\0")
    for at in (at for at in range(0, 2048, 256) if at != lost):
        for number, row in enumerate(sign * STEPS[: len(names), at : at + 256]):
            data += block(b"5", struct.pack("<xh", number) + row.tobytes() + struct.pack("<L", first + at))
    for time_s in EVENTS_S:
        data += block(b"5", struct.pack("<xhLh", 9, round((began_s + time_s) * 44_000), 1))
    (folder / f"{file}.mpx").write_bytes(data + b"\xff\xff\x00\x00")
    return folder / f"{file}.mpx"


def blackrock(folder, pieces=((0, 2048),), events_s=()):
    sizes = (b"NEURALCD", 2, 3, 314 + 66 * 2, b"", PATIENT.encode(), 30_000 // RATE, 30_000)
    data = struct.pack("<8s2BI16s256s2I8HI", *sizes, 2020, 1, 0, 1, 0, 0, 0, 0, 2)
    for number, name in enumerate(NAMES, start=1):
        ranges = (-32764, 32764, -8191, 8191)
        data += struct.pack("<2sH16s2B4h16s20x", b"CC", number, name.encode(), 1, number, *ranges, b"uV")
    for start, stop in pieces:
        data += struct.pack("<B2I", 1, start * 30_000 // RATE, stop - start) + STEPS.T[start:stop].tobytes()
    (folder / "a.ns2").write_bytes(data)
    if len(events_s):
        about = (b"NEURALEV", 2, 3, 1, 336 + 32, 104, 30_000, 30_000, 2020, 1, 0, 1, 0, 0, 0, 0, 1)
        data = struct.pack("<8s2BH4I8H288xI", *about) + struct.pack("<8s16sB7x", b"DIGLABEL", b"Stim", 1)
        data += b"".join(struct.pack("<IHBxH94x", round(each * 30_000), 0, 1, 1) for each in events_s)
        (folder / "a.nev").write_bytes(data)
    return folder / "a.ns2"


def neuralynx(folder):
    def header(kind, *lines):
        opened = "-TimeCreated 2020/01/01 12:00:00", "-TimeClosed 2020/01/01 12:01:00"
        common = f"-FileType {kind}", '-ApplicationName Cheetah "6.3.2"', f'-OriginalFileName "{PATIENT}"'
        text = "\r\n".join(["######## Neuralynx Data File Header", *common, *opened, *lines])
        return text.encode().ljust(16_384, b"\0")

    for number, (name, row) in enumerate(zip(NAMES, STEPS, strict=True)):
        data = header(
            "NCS",
            *(
                f"-AcqEntName {name}",
                f"-ADChannel {number}",
                f"-SamplingFrequency {RATE}",
                "-InputRange 8191",
            ),
            *(
                f"-ADBitVolts {STEP_UV * 1e-6:.9f}",
                "-InputInverted True",
                "-AcquisitionSystem AcqSystem1 ATLAS",
            ),
        )
        for index, block in enumerate(np.split(-row, 4)):
            data += struct.pack("<Q3I", 7_000_000 + index * 512 * 4000, number, RATE, 512) + block.tobytes()
        (folder / f"CSC{number}.ncs").write_bytes(data)
    stamps = np.round((7 + EVENTS_S) * 1e6).astype(int)
    events = (struct.pack("<3hQ5h32x128s", 0, 0, 2, stamp, 11, 1, 0, 0, 0, b"Stim") for stamp in stamps)
    (folder / "Events.nev").write_bytes(header("Event", "-AcqEntName Events") + b"".join(events))
    return folder


def open_ephys(folder):
    recording = folder / "Record Node 101" / "experiment1" / "recording1"
    (stream := recording / "continuous" / "Board-100.Data").mkdir(parents=True)
    STEPS.T.tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", 1000 + np.arange(2048))
    np.save(stream / "timestamps.npy", 4 + np.arange(2048) / RATE)
    channels = [{"channel_name": name, "bit_volts": STEP_UV, "units": "uV"} for name in NAMES]
    described = {
        "folder_name": "Board-100.Data/",
        "sample_rate": RATE,
        "num_channels": 2,
        "channels": channels,
    }
    structure = {"GUI version": "0.6.7", "continuous": [described], "events": [], "spikes": []}
    (recording / "structure.oebin").write_text(json.dumps(structure))
    return folder


def open_ephys_legacy(folder, lost=False):
    for number, row in enumerate(STEPS, start=1):
        fields = {"format": "'Open Ephys Data Format'", "version": 0.4, "date_created": "'1-Jan-2020 120000'"}
        fields |= {"channel": f"'CH{number}'", "sampleRate": RATE, "bitVolts": STEP_UV}
        data = "".join(f"header.{key} = {value};\n" for key, value in fields.items()).encode().ljust(1024)
        for index, block in zip((0, 1, 2, 4) if lost else (0, 1), np.split(row, 2) * 2, strict=False):
            data += struct.pack("<q2H", index * 1024, 1024, 0) + block.astype(">i2").tobytes() + bytes(10)
        (folder / f"100_CH{number}.continuous").write_bytes(data)
    return folder


def intan(folder, sensors=0, lost=None):
    """Its step is always 0.195 µV."""

    def text(value):
        return struct.pack("<I", 2 * len(value)) + value.encode("utf-16-le")

    data = struct.pack("<I2hfh6fh2f", 0xC6912702, 2, 0, RATE, 0, *[1.0] * 6, 0, 0, 0)
    data += text(PATIENT) + text("") * 2 + struct.pack("<2h", sensors, 0) + text("n/a") + struct.pack("<h", 1)
    data += text("Port A") + text("A") + struct.pack("<3h", 1, 2, 2)
    for number, name in enumerate(NAMES):
        data += text(f"A-00{number}") + text(name) + struct.pack("<10h2f", number, number, 0, 1, *[0] * 8)
    levels = (np.round(EXPECTED / 0.195) + 32768).astype("<u2")
    for start in (start for start in range(0, 2048, 128) if start != lost):
        data += (
            np.arange(start, start + 128, dtype="<i4").tobytes() + levels[:, start : start + 128].tobytes()
        )
        data += bytes(2 * sensors)
    (folder / "a.rhd").write_bytes(data)
    return folder / "a.rhd"


def tdt(folder):
    """Beside the store in the .tev file is another in a .sev file."""

    def record(kind, name, channel, time_s, offset=0):
        return struct.pack("<2i4s2Hdqif", 266, kind, name, channel, 0, 1e9 + time_s, offset, 0, RATE)

    index, samples, about = record(0, b"", 0, 0) + record(0x8801, b"\x01", 0, 0), b"", ""
    for start in range(0, 2048, 256):
        for channel, row in enumerate(EXPECTED[:, start : start + 256], start=1):
            index += record(0x8101, b"LFP1", channel, start / RATE, len(samples))
            samples += row.astype("<f4").tobytes()
        index += record(0x8111, b"RAW1", 1, start / RATE, 40 + 4 * start)
    for name, count, kind in (("LFP1", 2, 0x8101), ("RAW1", 1, 0x8111)):
        fields = {"StoreName": name, "HeadName": name, "Enabled": 1, "CircType": 0, "NumChan": count}
        fields |= {"StrobeMode": 0, "TankEvType": kind, "NumPoints": 256, "DataFormat": 0, "SampleFreq": RATE}
        about += "".join(f"NAME={k};TYPE=T;VALUE={v};\n" for k, v in fields.items()) + "[STOREHDRITEM]"
    (folder / "a.tsq").write_bytes(index + record(0x8801, b"\x02", 0, 9))
    (folder / "a.tev").write_bytes(samples)
    (folder / "a_RAW1_Ch1.sev").write_bytes(bytes(40) + np.arange(2048, dtype="<f4").tobytes())
    (folder / "a.Tbk").write_text(about + "[USERNOTEDELIMITER]")
    (folder / "a.Tdx").write_bytes(b"\0")
    return folder


def nwb(folder, steps=STEPS, invalid_s=(), **timing):
    from pynwb import NWBHDF5IO, NWBFile
    from pynwb.ecephys import ElectricalSeries
    from pynwb.file import Subject

    began = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    file = NWBFile(PATIENT, PATIENT, began, subject=Subject(subject_id=PATIENT))
    group = file.create_electrode_group("lead", "lead", "STN", file.create_device("amplifier"))
    file.add_electrode_column("label", "the contact")
    for name in [*NAMES, *map(str, range(len(steps)))][: len(steps)]:
        file.add_electrode(group=group, location="STN", label=name)
    series = ElectricalSeries(
        name="LFP",
        data=steps.T,
        electrodes=file.create_electrode_table_region(list(range(len(steps))), "all"),
        conversion=1e-6,
        channel_conversion=[STEP_UV] * len(steps),
        **timing or {"starting_time": 3.0, "rate": float(RATE)},
    )
    file.add_acquisition(series)
    pulses = file.create_time_intervals("Stim", "pulses")
    for time_s in 3 + EVENTS_S:
        pulses.add_interval(time_s, time_s + 0.001)
    for start_s, stop_s in invalid_s:
        file.add_invalid_time_interval(3.0 + start_s, 3.0 + stop_s)
    with NWBHDF5IO(folder / "a.nwb", "w") as out:
        out.write(file)
    return folder / "a.nwb"


def poly5(folder, kept=None, stated=None, periods=100):
    kept = np.arange(2048) if kept is None else kept
    rows = np.vstack([EXPECTED, np.isin(np.arange(2048), EVENTS_S * RATE), np.arange(2048)])[:, kept]
    blocks = -(-len(kept) // periods)
    about = (203, PATIENT.encode(), RATE, RATE, 0, 8, len(kept) if stated is None else stated)
    data = struct.pack("<31sH81phhBHi18x", b"POLY SAMPLE FILEversion 2.03\r\n\x1a", *about)
    data += struct.pack("<iHHH64x", blocks, periods, 16 * periods, 0)
    for name, unit in zip([*NAMES, "TRIGGERS", "COUNTER"], ["µVolt", "µVolt", "", ""], strict=True):
        for half in ("(Lo) ", "(Hi) "):
            data += struct.pack("<41p4x11p4f64x", (half + name).encode(), unit.encode(), 0, 1000, 0, 1000)
    padded = np.pad(rows, ((0, 0), (0, blocks * periods - len(kept)))).T.astype("<f4")
    (folder / "a.Poly5").write_bytes(
        data + b"".join(bytes(86) + b.tobytes() for b in np.split(padded, blocks))
    )
    return folder / "a.Poly5"


def summit(folder, order=range(64), first_tick=60_000):
    """Packets of 32 samples, which arrive in that `order`."""
    packets = []
    for index in order:
        tick = first_tick + 1280 * index + index * 7 % 11
        seconds = {"seconds": 600_000_000 + (tick + 4321) // 10_000}
        header = {"dataTypeSequence": (250 + index) % 256, "systemTick": tick % 2**16, "timestamp": seconds}
        rows = EXPECTED[:, 32 * index : 32 * index + 32] / 1000
        channels = [{"Key": 2 * key, "Value": row.tolist()} for key, row in enumerate(rows)]
        packets.append({"Header": header, "ChannelSamples": channels, "SampleRate": 0, "Units": "millivolts"})
        packets[-1]["PacketRxUnixTime"] = 1_600_000_000_000 + 128 * index
    document = [{"RecordInfo": {"DeviceId": PATIENT}, "TimeDomainData": packets}]
    (folder / "RawDataTD.json").write_text(json.dumps(document))
    return folder / "RawDataTD.json"


def workbook(folder):
    from openpyxl import Workbook

    book = Workbook()
    for row in (["Who", PATIENT], ["Age", 60], ["Weight", 80]):
        book.active.append(row)
    sheet = book.create_sheet("Signal")
    sheet.append(["Time", *NAMES])
    began = datetime.datetime(2020, 1, 1, 23, 59, 58)
    for index, values in enumerate(EXPECTED.T.tolist()):
        sheet.append([began + datetime.timedelta(seconds=index / RATE), *values])
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def gdf(folder):
    def each(layout, *values):
        return struct.pack(f"<{layout}", *values) * 2

    data = struct.pack(
        "<8s80s80s16sq44xq3I",
        b"GDF 1.25",
        f"X {PATIENT}".encode(),
        b"",
        b"2020010112000000",
        768,
        8,
        256,
        RATE,
        2,
    )
    data += b"".join(name.encode().ljust(16) for name in NAMES) + each("80x") + each("8s", b"uV      ")
    data += each("d", -8192) + each("d", 8192) + each("q", -32768) + each("q", 32768) + each("80s", b" " * 80)
    data += each("i", 256) + each("i", 3) + each("32x")
    data += b"".join(block.tobytes() for block in np.split(STEPS, 8, axis=1))
    (folder / "a.gdf").write_bytes(data + struct.pack("<B3xI", 1, 0))
    return folder / "a.gdf"


def persyst(folder, born="01/02/50"):
    STEPS.T.tofile(folder / "a.dat")
    lines = ["[FileInfo]", "File=a.dat", "FileType=Interleaved", f"SamplingRate={RATE}", "HeaderLength=0"]
    lines += [f"Calibration={STEP_UV}", "WaveformCount=2", "DataType=0", "[ChannelMap]", "STN=1", "ECoG=2"]
    lines += ["[Patient]", f"First={PATIENT}", "Sex=m", "Hand=r", f"BirthDate={born}", "TestDate=01/01/2020"]
    lines += ["TestTime=12:00:00", "[Comments]", *(f"{time_s},0,0,0,Stim" for time_s in EVENTS_S)]
    (folder / "a.lay").write_text("\n".join(lines))
    return folder / "a.lay"


def ahdr(folder):
    """Its samples have one channel more than it lists."""
    np.vstack([STEPS, STEPS[:1]]).T.tofile(folder / "a.eeg")
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", "DataFile=a.eeg"]
    lines += ["MarkerFile=a.amrk", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED", "NumberOfChannels=2"]
    lines += ["SamplingInterval=4000", "[Binary Infos]", "BinaryFormat=INT_16", "[Channel Infos]"]
    (folder / "a.ahdr").write_text("\n".join([*lines, "Ch1=STN,,0.25,uV", "Ch2=ECoG,,0.25,uV"]))
    marks = (f"Mk{i}=Stim,,{round(time_s * RATE) + 1},1,0\n" for i, time_s in enumerate(EVENTS_S, start=1))
    (folder / "a.amrk").write_text("[Marker Infos]\n" + "".join(marks))
    return folder / "a.ahdr"
