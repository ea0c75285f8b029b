"""Writes a minimal sas7bdat file: 32-bit, little-endian, uncompressed, one page of metadata, one of rows."""

import struct

_PAGE, _HEADER, _WIDTH = 4096, 1024, 8
_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")


def _block(size, *fields):
    block = bytearray(size)
    for offset, form, *values in fields:
        struct.pack_into("<" + form, block, offset, *values)
    return bytes(block)


def sas_bytes(columns, rows):
    """`columns` gives each name its SAS format. Cells are floats, or up to eight bytes of Windows text."""
    count, text, spans = len(columns), bytes(28), {}
    for word in (*columns, *columns.values()):
        spans[word], text = (0, len(text), len(word)), text + word.encode()
    kinds = [2 if isinstance(cell, bytes) else 1 for cell in rows[0]]
    subheaders = [
        _block(480, (0, "4s", b"\xf7" * 4), (20, "II", count * _WIDTH, len(rows)), (36, "I", count)),
        _block(12, (0, "4sI", b"\xf6" * 4, count)),
        b"\xfd\xff\xff\xff" + struct.pack("<H", len(text)) + text[2:],
        _block(
            20 + 8 * count,
            (0, "i", -1),
            *((12 + 8 * i, "3H", *spans[name]) for i, name in enumerate(columns)),
        ),
        _block(
            20 + 12 * count,
            (0, "i", -4),
            *((12 + 12 * i, "IIHB", i * _WIDTH, _WIDTH, 0, kind) for i, kind in enumerate(kinds)),
        ),
        *(_block(52, (0, "4s", b"\xfe\xfb\xff\xff"), (34, "3H", *spans[form])) for form in columns.values()),
    ]
    fields, offset = [(16, "3H", 0, len(subheaders), len(subheaders))], 1024
    for i, subheader in enumerate(subheaders):
        fields += [(24 + 12 * i, "II", offset, len(subheader)), (offset, f"{len(subheader)}s", subheader)]
        offset += len(subheader)
    cells = b"".join(
        cell.ljust(_WIDTH) if isinstance(cell, bytes) else struct.pack("<d", cell)
        for row in rows
        for cell in row
    )
    header = _block(_HEADER, (0, "32s", _MAGIC), (37, "B", 1), (70, "B", 62), (196, "3I", _HEADER, _PAGE, 2))
    return (
        header
        + _block(_PAGE, *fields)
        + _block(_PAGE, (16, "2H", 256, len(rows)), (24, f"{len(cells)}s", cells))
    )
