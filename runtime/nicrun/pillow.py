"""Import this, and `Image.open("a.nic")` and `image.save("a.nic", quality=60)` work.

`save` takes `lossless`, `icc_profile`, `exif`, `xmp`, `dpi`, `save_all`, `append_images`,
`duration` and `loop`, as Pillow's own writers do. It also takes `bpp`, `max_bytes`, `effort`,
`tune`, `alpha_quality` and `keep_metadata`, as `nicrun.encode` does. Pillow's callers expect
OSError, so a refusal is both that and a NicError.
"""

from PIL import Image as _Image

from . import _about
from ._plugin import opened as _opened
from ._plugin import saving as _saving

__all__: list[str] = []

_Image.register_open("NIC", _opened.NicImageFile, lambda head: head.startswith(_about.MAGIC))
_Image.register_save("NIC", _saving.save)
_Image.register_save_all("NIC", _saving.save_all)
_Image.register_extension("NIC", ".nic")
_Image.register_mime("NIC", "image/x-nic")
