// What `encode` does. A page that only decodes never loads it.
import { NicError } from "./errors.js";
import { asBytes, instanceOf } from "./instances.js";
import { encoderFor } from "./shipped.js";

const EXACTNESS = [undefined, true, false]; // In the order of `nic_exactness`.
const MAX_METADATA = 16 << 20;
const withLibrary = instanceOf(new URL("./nic-encoder.wasm", import.meta.url));

/** @type {(condition: unknown, otherwise: string) => void} */
function expect(condition, otherwise) {
  if (!condition) throw new NicError("BAD_ARGUMENT", otherwise);
}

/**
 * @param {import("./nic.js").Image} image
 * @param {import("./nic.js").EncodeOptions} options
 */
export async function encodeImage({ width, height, data }, options) {
  const { quality, maxBytes, lossless, tune } = options;
  const channels = data.length / (width * height);
  expect(
    [width, height].every((side) => Number.isInteger(side) && side > 0) &&
      [1, 2, 3, 4].includes(channels),
    "the picture needs a width, a height, and 1 to 4 bytes of data for each pixel",
  );
  expect(quality === undefined || typeof quality === "number", "`quality` must be a number");
  expect(
    maxBytes === undefined || (Number.isInteger(maxBytes) && maxBytes > 0),
    "`maxBytes` must be a whole number, and at least 1",
  );
  expect(EXACTNESS.includes(lossless), "`lossless` must be true or false");
  expect(
    quality === undefined || !(maxBytes || lossless),
    "`quality` goes with neither `maxBytes` nor `lossless`",
  );
  expect(
    !(tune && options.model),
    "`tune` chooses among the shipped models, so it takes no `model`",
  );
  const own = options.model === undefined ? undefined : asBytes(options.model, "`model`");
  const [pack, packedIcc] = await Promise.all([
    lossless ? undefined : (own ?? encoderFor(tune ?? "perceptual")),
    options.icc === undefined ? new Uint8Array() : deflate(asBytes(options.icc, "`icc`")),
  ]);
  const exactness = EXACTNESS.indexOf(lossless ?? (own ? false : undefined));
  return withLibrary((library) => {
    const settings = { quality, maxBytes, exactness, packedIcc };
    return library.encode({ width, height, ...withoutIdleAlpha(data, channels) }, pack, settings);
  });
}

/**
 * A canvas gives alpha whether the picture has any or not.
 * @param {Uint8Array | Uint8ClampedArray} data It is changed.
 * @param {number} channels
 */
function withoutIdleAlpha(data, channels) {
  for (let at = 3; channels === 4; at += 4) {
    if (at >= data.length) {
      for (let i = 0; i < (data.length / 4) * 3; i++) data[i] = data[i + Math.floor(i / 3)];
      return { data: data.subarray(0, (data.length / 4) * 3), channels: 3 };
    }
    if (data[at] !== 255) break;
  }
  return { data, channels };
}

/** @param {Uint8Array} content */
async function deflate(content) {
  if (content.length > MAX_METADATA)
    throw new NicError("TOO_LARGE", "its metadata is over the limit of 16 MiB");
  if (!content.length) return content;
  const stream = new Blob([content.slice()]).stream();
  const packed = new Response(stream.pipeThrough(new CompressionStream("deflate-raw")));
  return new Uint8Array(await packed.arrayBuffer());
}
