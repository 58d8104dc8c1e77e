"""The TIFFs that Pillow cannot open: float, or other deep samples, in colour or with alpha."""

from typing import IO

import numpy as np
from PIL import ExifTags, Image

from .._errors import NicError, notify
from .._limits import check_size
from .colour import holding_range, notify_scaled

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GRAY, _RGB, _PREMULTIPLIED = 1, 2, 1


def read(file: IO[bytes], max_pixels: int) -> Image.Image:
    """The first page, scaled to 8 bits."""
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file, name="image.tif") as tiff:
        page = tiff.pages.first
        check_size(page.imagewidth, page.imagelength, max_pixels)
        colours = {_GRAY: 1, _RGB: 3}.get(page.photometric, 0)
        if not colours or page.samplesperpixel - colours not in (0, 1) or page.imagedepth > 1:
            raise NicError("this TIFF is neither gray nor RGB; convert it to one of those first")
        if len(tiff.pages) > 1:
            notify("the image has several frames or pages, and only the first is coded")
        samples = page.asarray()
        samples = np.moveaxis(samples, page.axes.index("S"), -1) if "S" in page.axes else samples
        profile, orientation = page.iccprofile, page.tags.valueof(ExifTags.Base.Orientation)
        premultiplied = tuple(page.extrasamples) == (_PREMULTIPLIED,)

    full = 1.0 if samples.dtype.kind == "f" else float(np.iinfo(samples.dtype).max)
    values = np.atleast_3d(samples).astype(np.float32)
    colour, alpha = values[..., :colours], np.nan_to_num(values[..., colours:] / full).clip(0, 1)
    if premultiplied:
        colour /= np.where(alpha > 0, alpha, 1)
    low, high = holding_range(colour, full)
    notify_scaled(low, high)
    pixels = np.rint(255 * np.dstack([(colour - low) / (high - low), alpha])).astype(np.uint8)
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    image.info["icc_profile"] = profile
    if orientation:
        image.getexif()[ExifTags.Base.Orientation] = int(orientation)
    return image
