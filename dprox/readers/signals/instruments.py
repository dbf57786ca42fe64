"""Binary formats of acquisition software: National Instruments TDMS, Axon ABF, and WAV."""

import os
import struct
from dataclasses import replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.guard import (
    MAX_CHANNELS,
    check_limit,
    check_memory,
    complaints,
    damaged,
    require,
    without_warnings,
)
from dprox.readers.names import seconds_in
from dprox.readers.options import ReadOptions
from dprox.readers.signals.columns import table_records
from dprox.readers.signals.record import Clock, Column, Record
from dprox.readers.signals.timebase import simplest_rate

_TDMS_LEAD_IN = 28
_TDMS_BIG_ENDIAN = 1 << 6
_TDMS_UNFINISHED = 2**64 - 1


def tdms_records(path: str, options: ReadOptions) -> list[Record]:
    """A record for each group, in scaled units. Channels of another length or rate go apart."""
    nptdms = require("nptdms", "tdms")
    remarks = _check_tdms_segments(path)
    with complaints("nptdms") as logged, open(path, "rb") as handle, nptdms.TdmsFile.open(handle) as file:
        check_memory([sum(len(channel) for group in file.groups() for channel in group.channels())], 8)
        groups = {group.name: _tdms_tables(group) for group in file.groups()}
    remarks += tuple(dict.fromkeys(record.getMessage() for record in logged))
    records = []
    for name, tables in groups.items():
        for (_, step, start), columns in tables.items():
            if all(column.dated for column in columns):
                continue  # the stamps of events, beside the signals
            clock = Clock(simplest_rate(step), start) if step > 0 else None
            for record in table_records(columns, options, clock):
                label = "/".join(
                    filter(None, (name, columns[0].name if len(tables) > 1 else "", record.label))
                )
                records.append(replace(record, label=label, warnings=remarks + record.warnings))
    return records


def _check_tdms_segments(path: str) -> tuple[str, ...]:
    """Follow the segments' lengths to the end of the file; npTDMS reads a cut one as far as it goes."""
    size, position = os.path.getsize(path), 0
    with open(path, "rb") as file:
        while position + _TDMS_LEAD_IN <= size:
            file.seek(position)
            lead_in = file.read(_TDMS_LEAD_IN)
            (length,) = struct.unpack_from(">Q" if lead_in[4] & _TDMS_BIG_ENDIAN else "<Q", lead_in, 12)
            if length == _TDMS_UNFINISHED:
                return ("its writer did not close it, so the last samples may be missing",)
            position += _TDMS_LEAD_IN + length
    if position != size:
        raise damaged("it ends inside a segment")
    return ()


def _tdms_tables(group: Any) -> dict[tuple[int, float, float], list[Column]]:
    """The group's numeric channels, by length, time step and start."""
    tables: dict[tuple[int, float, float], list[Column]] = {}
    for channel in group.channels():
        if not len(channel) or channel.dtype.kind not in "biufM":
            continue
        samples, properties = channel[:], channel.properties
        if dated := samples.dtype.kind == "M":
            samples = (samples - samples[0]) / np.timedelta64(1, "s")
        unit = str(properties.get("unit_string") or properties.get("NI_UnitDescription") or "")
        seconds = seconds_in(str(properties.get("wf_xunit_string") or "s")) or 0.0
        step, start = (seconds * float(properties.get(key, 0)) for key in ("wf_increment", "wf_start_offset"))
        tables.setdefault((len(samples), step, start), []).append(Column(channel.name, unit, samples, dated))
    return tables


def abf_records(path: str, options: ReadOptions) -> list[Record]:
    """A record for each sweep, in scaled units."""
    pyabf = require("pyabf", "abf")
    _check_abf_sections(path)
    with without_warnings():
        abf = pyabf.ABF(path, loadData=False)
        if abf.dataByteStart + abf.dataPointCount * abf.dataPointByteSize > os.path.getsize(path):
            raise damaged(f"its header claims {abf.dataPointCount:,} samples, more than it holds")
        check_memory([abf.dataPointCount], 12)
        sweeps = []
        for sweep in abf.sweepList:
            columns = []
            for channel in abf.channelList:
                abf.setSweep(sweep, channel)
                name, unit = (text.strip("\0 ?") for text in (abf.adcNames[channel], abf.adcUnits[channel]))
                columns.append(Column(name, unit, abf.sweepY))
            sweeps.append(tuple(columns))
    clock = Clock(_abf_rate(abf))
    return [Record(f"sweep{number}", columns, clock) for number, columns in enumerate(sweeps)]


def _abf_rate(abf: Any) -> float:
    """pyABF rounds the rate down to whole hertz, so take the interval (in µs, as float32) from the header."""
    if hasattr(abf, "_protocolSection"):
        interval = abf._protocolSection.fADCSequenceInterval
    elif hasattr(abf, "_headerV1"):
        interval = abf._headerV1.fADCSampleInterval * abf.channelCount
    else:
        return float(abf.dataRate)
    return simplest_rate(interval * 1e-6, 2e-7)


def _check_abf_sections(path: str) -> None:
    """pyABF allocates whatever the header's counts ask for, so compare them with the file's size first."""
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        header = file.read(512)
    if len(header) < 512:
        raise damaged("it ends inside its header")
    second = header.startswith(b"ABF2")
    if struct.unpack_from("<I", header, 12 if second else 16)[0] > size:
        raise damaged("its header claims more sweeps than it has bytes")
    # From byte 76, version 2 has 18 entries of: first block of 512 bytes, bytes per item, items.
    for number, (block, item, count) in enumerate(
        struct.iter_unpack("<IIq", header[76:364] if second else b"")
    ):
        strings = number == 9  # This entry gives the size of the whole section.
        if count > size or (count > 0 and 512 * block + item * (1 if strings else count) > size):
            raise damaged("its header lists a section that lies beyond its end")


def wav_records(path: str, options: ReadOptions) -> list[Record]:
    """One record, in the file's own counts: integer samples are not rescaled."""
    from scipy.io import wavfile

    size = os.path.getsize(path)
    check_memory([size], 2)
    bits = _wav_bits(path, size)
    with without_warnings():
        rate, samples = wavfile.read(path)
    if samples.dtype.kind == "i" and bits % 8 == 0:
        samples = samples >> (8 * samples.itemsize - bits)  # scipy widens 24 bits to 32 by shifting them.
    channels = np.atleast_2d(samples.T)
    check_limit(len(channels), MAX_CHANNELS, "channels")
    return [Record("", tuple(Column("", "", channel) for channel in channels), Clock(float(rate) or None))]


def _wav_bits(path: str, size: int) -> int:
    """The bits per sample, having checked that the samples are plain and all there."""
    bits, large = 0, 0
    with open(path, "rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        while len(header := file.read(8)) == 8:
            name, length = struct.unpack(f"{order}4sI", header)
            start = file.tell()
            if name == b"ds64":
                (large,) = struct.unpack("<8xQ", file.read(16))
            elif name == b"fmt ":
                coding, bits = struct.unpack(f"{order}H12xH", file.read(16))
                if coding not in (1, 3, 0xFFFE):
                    raise InputError("holds compressed sound; export it as PCM or floating-point WAV")
            elif name == b"data":
                # A writer that streams cannot know the length, and puts all ones.
                if start + (large or length) > size and (large or length != 0xFFFFFFFF):
                    raise damaged(
                        f"its header claims {large or length:,} bytes of samples and {size - start:,} follow"
                    )
                return int(bits)
            file.seek(start + length + length % 2)
    raise damaged("it ends before its samples")
