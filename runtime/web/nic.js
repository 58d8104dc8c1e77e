// Encodes and decodes .nic pictures, in a browser or in Node.
import { NicError, reason } from "./errors.js";
import { asBytes, hasRelaxedSimd, instanceOf } from "./instances.js";
import { modelFor } from "./shipped.js";
import { loadWebp } from "./webp.js";

export { NicError };

const MAX_PIXELS = 2 ** 28;
const MAX_METADATA = 16 << 20;

/**
 * @typedef {object} Options
 * @property {string} [decoder] One of the model's decoders, such as "fast" or "best".
 * @property {ArrayBuffer | ArrayBufferView} [model] A .nicm file from `nicexport --pack`. It is
 *   read once, so do not change its bytes afterwards.
 * @property {boolean} [partial] Decode as much as has arrived of a file that is cut short.
 * @property {number} [maxPixels] Refuse larger pictures. The default, 2^28, is also the most.
 * @property {1 | 2 | 4 | 8 | 16} [scale] The picture is so many times smaller, rounded up.
 * @property {{ x: number, y: number, width: number, height: number }} [region] Of that picture.
 */

/**
 * @typedef {object} Picture
 * @property {number} width
 * @property {number} height
 * @property {Uint8ClampedArray<ArrayBuffer>} data RGBA, with alpha not multiplied in.
 * @property {number} channels What the file had: 1 is gray, 2 gray and alpha, 3 RGB, 4 RGBA.
 * @property {Uint8Array<ArrayBuffer> | undefined} icc The profile that `data` is in, if not sRGB.
 * @property {boolean} complete False if the file is cut short.
 */

/**
 * A picture of more than 8 bits has its own samples, and its `icc` is theirs. `cicp` is their
 * colour space by the numbers of ITU-T H.273, if it has those, in which PQ's transfer is 16.
 * @typedef {Omit<Picture, "data"> & { data: Picture["data"] | Uint16Array | Float32Array, cicp?: { primaries: number, transfer: number } }} DeepPicture
 */

/**
 * @typedef {object} Frames
 * @property {{ bytes: Uint8Array<ArrayBuffer>, duration: number }[]} frames Each is a file that
 *   `decode` takes, with its time in milliseconds.
 * @property {number | undefined} plays How often an animation runs, or 0 for ever. Pages have none.
 */

/**
 * @typedef {object} Image An `ImageData` is one.
 * @property {number} width
 * @property {number} height
 * @property {Uint8Array | Uint8ClampedArray} data Gray, gray and alpha, RGB or RGBA.
 */

/**
 * @typedef {object} EncodeOptions
 * @property {number} [quality] From 0 to 100. The default is 70.
 * @property {number} [maxBytes] In place of a quality: the file is never larger.
 * @property {boolean} [lossless] Keep every pixel, or with false always use the model. By default
 *   a shipped model gives way where the lossless file is no larger.
 * @property {"perceptual" | "psnr"} [tune] Which shipped weights to use.
 * @property {ArrayBuffer | ArrayBufferView} [model] A .nicm file from `nicexport --pack`.
 * @property {ArrayBuffer | ArrayBufferView} [icc] The profile that the pixels are in, if not sRGB.
 */

const withLibrary = instanceOf(
  hasRelaxedSimd()
    ? new URL("./nic-relaxed.wasm", import.meta.url)
    : new URL("./nic.wasm", import.meta.url),
);

/**
 * Encodes on the calling thread. A refusal is a `NicError`.
 * @param {Image} image
 * @param {EncodeOptions} [options]
 * @returns {Promise<Uint8Array<ArrayBuffer>>} A .nic file.
 */
export async function encode(image, options = {}) {
  const { width, height, data, colorSpace = "srgb" } = Object(image);
  if (!ArrayBuffer.isView(data) || !/Uint8/.test(Object.prototype.toString.call(data)))
    throw new NicError(
      "BAD_ARGUMENT",
      "the picture's `data` must be a Uint8Array or a Uint8ClampedArray",
    );
  if (colorSpace !== "srgb" && !options.icc)
    throw new NicError(
      "BAD_ARGUMENT",
      `the picture is in ${colorSpace}; give that profile as \`icc\``,
    );
  const own = asBytes(data, "`data`").slice(); // The caller may reuse its buffer at once.
  const { encodeImage } = await import("./encoder.js").catch((error) => {
    throw new NicError("NOT_LOADED", `cannot load the encoder: ${reason(error)}`);
  });
  return encodeImage({ width, height, data: own }, options);
}

/**
 * The frames of an animation, the pages of a document, or a plain file's one picture.
 * @param {ArrayBuffer | ArrayBufferView} bytes A .nic file.
 * @returns {Promise<Frames>}
 */
export async function readFrames(bytes) {
  const file = asBytes(bytes, "the file").slice();
  const { frames, plays } = await withLibrary((library) => library.frames(file));
  const each = frames.map(({ start, size, duration }) => ({
    bytes: file.subarray(start, start + size),
    duration,
  }));
  return { frames: each, plays };
}

/**
 * Decodes a file's first frame to 8 bits, on the calling thread. A bad file rejects with a `NicError`.
 * @param {ArrayBuffer | ArrayBufferView} bytes A .nic file.
 * @param {Options} [options]
 * @returns {Promise<Picture>}
 */
export async function decode(bytes, options = {}) {
  return /** @type {Picture} */ (await decodeAt(false, bytes, options));
}

/**
 * As `decode`, but with all the bits that the picture has.
 * @param {ArrayBuffer | ArrayBufferView} bytes A .nic file.
 * @param {Options} [options]
 * @returns {Promise<DeepPicture>}
 */
export async function decodeDeep(bytes, options = {}) {
  return decodeAt(true, bytes, options);
}

/**
 * @param {Options} options
 * @param {{ width: number, height: number }} picture
 */
function regionOf({ scale = 1, region }, picture) {
  const [columns, rows] = [picture.width, picture.height].map((side) => Math.ceil(side / scale));
  const { x, y, width, height } = region ?? { x: 0, y: 0, width: columns, height: rows };
  const numbers = [scale - 1, x, y, width - 1, height - 1, columns - x - width, rows - y - height];
  if (numbers.every((number) => Number.isInteger(number) && number >= 0))
    return { scale, x, y, width, height };
  const cause = "`scale` must be 1, 2, 4, 8 or 16, and `region` must lie within that picture";
  throw new NicError("BAD_ARGUMENT", cause);
}

/** @type {(deep: boolean, bytes: unknown, options: Options) => Promise<DeepPicture>} */
async function decodeAt(deep, bytes, options) {
  const { decoder = "", partial = false, maxPixels = MAX_PIXELS } = options;
  const file = asBytes(bytes, "the file").slice(); // The caller may reuse its buffer at once.
  const own = options.model === undefined ? undefined : asBytes(options.model, "`model`");
  if (typeof maxPixels !== "number" || !(maxPixels >= 1)) {
    throw new NicError("BAD_ARGUMENT", "`maxPixels` must be a number, and at least 1");
  }
  const header = await withLibrary((library) => library.header(file, deep));
  const frame = deep ? (await withLibrary((library) => library.frames(file))).frames[0] : undefined;
  const region = regionOf(options, header);
  const { width, height, channels, complete, modelId } = header;
  // As in the C library, the padding of a long, thin picture counts.
  const [shorter, longer] = [width, height].sort((a, b) => a - b);
  if (longer * (modelId && longer > 1024 ? Math.max(shorter, 64) : shorter) > maxPixels) {
    const cause = `the picture is ${width}x${height}, over \`maxPixels\`, which is ${maxPixels}`;
    throw new NicError("TOO_LARGE", cause);
  }
  const [model, webp, icc] = await Promise.all([
    modelId ? modelFor(modelId, decoder, own) : undefined,
    !modelId || channels % 2 === 0 ? loadWebp() : undefined,
    header.packedIcc.length ? inflate(header.packedIcc) : undefined,
  ]);
  const data = await withLibrary((library) => {
    library.webp = webp;
    try {
      return library.rgba(file, { ...region, samples: frame?.samples ?? 0, partial }, model);
    } finally {
      library.webp = undefined;
    }
  });
  const picture = { width: region.width, height: region.height, data, channels, icc, complete };
  return frame?.transfer
    ? { ...picture, cicp: { primaries: frame.primaries, transfer: frame.transfer } }
    : picture;
}

/** @param {Uint8Array<ArrayBuffer>} packed */
async function inflate(packed) {
  let size = 0;
  const limit = new TransformStream({
    transform(piece, out) {
      size += piece.length;
      if (size > MAX_METADATA) throw new RangeError();
      out.enqueue(piece);
    },
  });
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate-raw"));
  const content = await new Response(stream.pipeThrough(limit))
    .arrayBuffer()
    .catch(() => undefined);
  if (size > MAX_METADATA)
    throw new NicError("TOO_LARGE", "its metadata is over the limit of 16 MiB");
  if (!content?.byteLength) throw new NicError("DAMAGED", "its metadata cannot be unpacked");
  return new Uint8Array(content);
}
