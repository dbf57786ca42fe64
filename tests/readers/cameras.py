"""Writers of cameras' and microscopes' formats, from their descriptions."""

import struct

import numpy as np


def packed(values, bits):
    """Highest bit first, by way of text."""
    text = "".join(f"{value:0{bits}b}" for value in values.ravel())
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def cine_header(count, shape, depth, size, *, packing=0, setup=(), steps=None, compression=0):
    """All that comes before the frames, which take `size` bytes each. `setup` sets fields by their offset."""
    settings = bytearray(5692)
    settings[140:144] = b"ST" + struct.pack("<H", len(settings))
    for offset, value in {768: 5000, **dict(setup)}.items():
        struct.pack_into("<i", settings, offset, value)
    stamps = np.cumsum([10**6, *(np.full(count - 1, 1 / 5000) if steps is None else steps)]) * 2**32
    blocks = struct.pack("<IHH", 8 + 8 * count, 1002, 0) + stamps.astype("<u8").tobytes()
    table = 84 + len(settings) + len(blocks)
    opening = struct.pack("<2sHHHiIiIIIIQ", b"CI", 44, compression, 1, 0, count, 0, count, 44, 84, table, 0)
    bitmap = struct.pack("<IiiHHII16x", 40, shape[1], shape[0], 1, depth, packing, size)
    offsets = table + 8 * count + (size + 12) * np.arange(count)
    return opening + bitmap + settings + blocks + offsets.astype("<u8").tobytes()


def cine_frame(pixels):
    return struct.pack("<I4xI", 12, len(pixels)) + pixels


def write_cine(path, frames, bits=None, **header):
    """`frames` are top row first, and red first."""
    if bits:
        stored = [packed(frame, bits) for frame in frames]
    else:
        rows = (frames[:, ::-1, :, ::-1] if frames.ndim == 4 else frames[:, ::-1]).copy()
        rows = rows.reshape(*frames.shape[:2], -1).view(np.uint8)
        stored = [frame.tobytes() for frame in np.pad(rows, [(0, 0), (0, 0), (0, -rows.shape[2] % 4)])]
    depth, packing = 8 * frames[0, 0, 0].nbytes, {None: 0, 10: 256, 12: 1024}[bits]
    opening = cine_header(len(frames), frames.shape[1:], depth, len(stored[0]), packing=packing, **header)
    path.write_bytes(opening + b"".join(map(cine_frame, stored)))
    return path


def write_photron_header(path, shape, depth, side="Lower", effective=12):
    count, height, width = shape[:3]
    if path.suffix == ".cih":
        text = (
            "#Camera Information Header\r\nDate : 2024/3/1\r\nTime : 10:15\r\nRecord Rate(fps) : 20000\r\n"
            f"Original Total Frame : 9999\r\nTotal Frame : {count}\r\nImage Width : {width}\r\n"
            f"Image Height : {height}\r\nColor Bit : {depth}\r\nFile Format : MRaw\r\n"
            f"EffectiveBit Depth : {effective}\r\nEffectiveBit Side : {side}\r\nComment Text : 気泡\r\n\r\n"
        )
    else:
        text = (
            "\0\0CIHX\0<?xml version='1.0' encoding='UTF-8'?>\n<cih><basicInfo><comment>気泡 & co</comment>"
            "</basicInfo><imageFileInfo><fileFormat>Mraw</fileFormat></imageFileInfo><imageDataInfo>"
            f"<resolution><width>{width}</width><height>{height}</height></resolution><colorInfo>"
            f"<bit>{depth}</bit></colorInfo><effectiveBit><depth>{effective}</depth><side>{side}</side>"
            f"</effectiveBit></imageDataInfo><frameInfo><totalFrame>{count}</totalFrame></frameInfo>"
            "<recordInfo><recordRate>20000</recordRate></recordInfo></cih>\0\1"
        )
    path.write_bytes(text.encode("shift_jis"))
    return path


def write_photron(path, frames, bits=None, **header):
    path.with_suffix(".mraw").write_bytes(packed(frames, bits) if bits else frames.tobytes())
    depth = (bits or 8 * frames.itemsize) * frames[0, 0, 0].size
    return write_photron_header(path, frames.shape, depth, **header)


def write_pgm(path, frames, largest=4095):
    kind = 6 if frames.ndim == 4 else 5
    header = f"P{kind}\n# a camera\n{frames.shape[2]} {frames.shape[1]}\n{largest}\n".encode()
    path.write_bytes(b"".join(header + f.astype("u1" if largest < 256 else ">u2").tobytes() for f in frames))
    return path


def write_mrc(path, frames):
    import mrcfile

    mrcfile.write(path, frames, overwrite=True, voxel_size=(2.0, 3.0, 9.0))
    return path


def write_lif(path, block, axes, channels, seconds=()):
    """`axes` are (DimID, count, stride, length, unit); `channels` are (ChannelTag, start)."""
    stamps = " ".join(f"{132 * 10**15 + round(1e7 * each):x}" for each in seconds)
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="run"><Children><Element Name="one"><Data><Image>'
        "<ImageDescription><Channels>"
        + "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{8 * block.itemsize}" Min="0" '
            f'Max="1" NameOfMeasuredQuantity="" Unit="" LUTName="" IsLUTInverted="0" BytesInc="{start}" '
            'BitInc="0"/>'
            for tag, start in channels
        )
        + "</Channels><Dimensions>"
        + "".join(
            f'<DimensionDescription DimID="{number}" NumberOfElements="{count}" BytesInc="{stride}" '
            f'Length="{length}" Unit="{unit}" Origin="0" BitInc="0"/>'
            for number, count, stride, length, unit in axes
        )
        + "</Dimensions></ImageDescription>"
        + (f"<TimeStampList>{stamps}</TimeStampList>" if stamps else "")
        + f'</Image></Data><Memory Size="{block.nbytes}" MemoryBlockID="B"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    path.write_bytes(
        struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
        + xml.encode("utf-16-le")
        + struct.pack("<IIBQBI", 0x70, 16, 0x2A, block.nbytes, 0x2A, 1)
        + "B".encode("utf-16-le")
        + block.tobytes()
    )
    return path


def write_czi(path, tiles, zstd=False):
    """`tiles` are pairs of a uint16 picture and its start along each axis, with its "zoom" if it has one."""

    def segment(name, data):
        return struct.pack("<16sqq", name, len(data), len(data)) + data

    body, entries = b"", []
    for picture, starts in tiles:
        stored = {"X": picture.shape[1], "Y": picture.shape[0]}
        starts = {"X": 0, "Y": 0} | starts
        zoom, kind = starts.pop("zoom", 1), 4 if picture.ndim == 3 else 1
        entry = struct.pack("<2siqiiB5xi", b"DV", kind, 544 + len(body), 0, 6 * zstd, 0, len(starts))
        for axis, start in starts.items():
            size = zoom * stored[axis] if axis in stored else 1
            entry += struct.pack("<4siifi", axis.encode(), start, size, 0, stored.get(axis, 1))
        data = np.atleast_3d(picture)[..., ::-1].astype("<u2").tobytes()
        if zstd:
            import imagecodecs

            data = b"\3\1\1" + imagecodecs.zstd_encode(data[::2] + data[1::2])
        body += segment(
            b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0") + data
        )
        entries.append(entry)
    sides = '<Distance Id="X"><Value>2e-7</Value></Distance><Distance Id="Y"><Value>2e-7</Value></Distance>'
    xml = f"<ImageDocument><Metadata><Scaling><Items>{sides}</Items></Scaling></Metadata></ImageDocument>"
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml.encode())
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    header = struct.pack("<ii44xqq", 1, 0, 544 + len(body) + len(metadata), 544 + len(body)).ljust(512, b"\0")
    path.write_bytes(segment(b"ZISRAWFILE", header) + body + metadata + directory)
    return path
