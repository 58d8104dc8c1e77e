"""Files and bundles that are wrong, but whose checksums are right."""

import hashlib
import json
import shutil
import zlib
from dataclasses import replace

from nicrun._format import container, manifest


def resealed(data):
    return data[:-4] + zlib.crc32(data[:-4]).to_bytes(4, "little")


def parts(data):
    return container.unpack(data, 1 << 60)


def with_header(data, **changes):
    file = parts(data)
    header = container.pack_header(replace(file.header, **changes))
    return container.pack(header, file.parts.tiles() + file.parts.alphas())


def edited_bundle(source, folder, edit=None, files=None, **changes):
    shutil.copytree(source, folder, dirs_exist_ok=True)
    fields = json.loads((folder / "manifest.json").read_text()) | changes
    for name, content in (files or {}).items():
        (folder / name).write_bytes(content)
        fields["files"][name] = hashlib.sha256(content).hexdigest()
    if edit:
        edit(fields)
    fields["digest"] = manifest.digest(fields)
    (folder / "manifest.json").write_text(json.dumps(fields))
    return folder
