"""Files and bundles that are wrong, but whose checksums are right.

It has a writer of headers of its own, so it also holds the library's to docs/format.md.
"""

import hashlib
import json
import shutil
import zlib
from pathlib import Path

from nicrun._format import container, manifest
from nicrun._format.bundle import Bundle

_FIELDS = (
    *("gray", "alpha", "tile", "engine_id", "model_id", "epsilon_code", "stage_codes"),
    *("quality", "width", "height"),
)


def resealed(data):
    return data[:-4] + zlib.crc32(data[:-4]).to_bytes(4, "little")


def parts(data):
    return container.unpack(data, 1 << 60)


def _number(value):
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _number(value >> 7)


def _block(content):
    return _number(len(content)) + bytes(content)


def header_of(data, metadata=None, **changes):
    """`metadata` is as it is stored, by kind."""
    file = parts(data).header
    gray, alpha, tile, engine, model, code, codes, quality, *size = (
        changes.get(name, getattr(file, name)) for name in _FIELDS
    )
    metadata = {0: b"\1"} if metadata is None and file.neutral else metadata or {}
    entries = [bytes([kind]) + _block(x) for kind, x in (metadata | file.packed_metadata()).items()]
    flags = gray, alpha, tile, engine, not model, entries, codes
    header = b"\x89NIC\2" + bytes([sum(bool(flag) << bit for bit, flag in enumerate(flags))])
    if model:
        header += bytes.fromhex(model) + bytes([code]) + _block(codes) * bool(codes)
        header += quality.to_bytes(2, "little")
    header += b"".join(map(_number, (*size, *(tile or ())))) + bytes.fromhex(engine or "")
    return header + (bytes([len(entries)]) + b"".join(entries)) * bool(entries)


def with_header(data, **changes):
    file = parts(data).header
    blocks = b"".join(map(_block, file.tiles() + file.alphas()))
    return resealed(header_of(data, **changes) + blocks + bytes(4))


def edited_bundle(source, folder, edit=None, files=None, **changes):
    """A folder, from a folder or a pack."""
    files = files or {}
    if Path(source).is_dir():
        shutil.copytree(source, folder, dirs_exist_ok=True)
    else:
        bundle = Bundle(source)
        folder.mkdir(exist_ok=True)
        (folder / "manifest.json").write_bytes(manifest.serialise(bundle.manifest))
        files = {name: bundle.read(name) for name in bundle.manifest.files} | files
    fields = json.loads((folder / "manifest.json").read_text()) | changes
    for name, content in files.items():
        (folder / name).write_bytes(content)
        fields["files"][name] = hashlib.sha256(content).hexdigest()
    if edit:
        edit(fields)
    fields["digest"] = manifest.digest(fields)
    (folder / "manifest.json").write_text(json.dumps(fields))
    return folder
