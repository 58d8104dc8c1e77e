// From a file to what an <img> can show.
import { decode, NicError, readFrames } from "./nic.js";
import { asPng } from "./png.js";

/**
 * An animation plays once all of it has come. Of pages, it is the first.
 * @param {ArrayBuffer} bytes
 * @param {import("./nic.js").Options} options Its limit is on all the frames together.
 */
export async function forImg(bytes, options) {
  const start = performance.now();
  const pictures = [await decode(bytes, options)];
  const [{ width, height, complete }] = pictures;
  const { frames, plays } = await readFrames(bytes);
  const maxPixels = Math.max(width, 64) * Math.max(height, 64);
  const later = complete && plays !== undefined ? frames.slice(1) : [];
  if (later.length && frames.length * maxPixels > (options.maxPixels ?? Infinity))
    throw new NicError("TOO_LARGE", `its frames together are over ${options.maxPixels} pixels`);
  for (const frame of later) pictures.push(await decode(frame.bytes, { ...options, maxPixels }));
  const ms = performance.now() - start;
  const alike = pictures.every((picture) => picture.width === width && picture.height === height);
  const durations = frames.map((frame) => frame.duration);
  return {
    png: asPng(alike ? pictures : pictures.slice(0, 1), durations, plays ?? 0),
    width,
    height,
    ms,
  };
}
