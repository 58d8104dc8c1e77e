// Answers each file, or each photo once it is a file, with a PNG, or with why there is none.
import { NicError, reason } from "./errors.js";
import { forImg } from "./for-img.js";
import { encode } from "./nic.js";

/**
 * @param {Blob} photo In any format that the browser shows.
 * @param {number} quality
 */
async function encodePhoto(photo, quality) {
  const bitmap = await createImageBitmap(photo, { premultiplyAlpha: "none" }).catch(() => {
    throw new NicError(
      "NOT_NIC",
      "this is neither a nic file nor a picture that the browser reads",
    );
  });
  const { width, height } = bitmap;
  const context = new OffscreenCanvas(width, height).getContext("2d");
  if (!context) throw new NicError("TOO_LARGE", "the picture is too large for a canvas");
  context.drawImage(bitmap, 0, 0);
  bitmap.close();
  return new Blob([await encode(context.getImageData(0, 0, width, height), { quality })]);
}

/** @param {MessageEvent<import("./workers.js").Job>} event */
self.onmessage = async ({ data: job }) => {
  try {
    const file = job.quality === undefined ? job.file : await encodePhoto(job.file, job.quality);
    const bytes = await file.arrayBuffer();
    const { decoder, partial, maxPixels } = job;
    const options = { decoder, partial, maxPixels, model: await job.model?.arrayBuffer() };
    postMessage({ file, ...(await forImg(bytes, options)) });
  } catch (error) {
    postMessage({ error: reason(error), code: error instanceof NicError ? error.code : undefined });
  }
};
