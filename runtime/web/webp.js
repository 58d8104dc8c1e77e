// libwebp's decoder, for lossless files and for alpha.
import { compile, once } from "./assets.js";
import { NicError } from "./errors.js";
import { HOST } from "./library.js";

/** @typedef {(webp: Uint8Array, rgba: Uint8Array, width: number) => boolean} WebpDecoder */

const compiled = once(() => compile(new URL("./webp.wasm", import.meta.url)));

/**
 * Each picture gets an instance of its own, so none keeps memory or sees another's.
 * @returns {Promise<WebpDecoder>}
 */
export async function loadWebp() {
  const { exports } = await WebAssembly.instantiate(await compiled(), HOST);
  const c = /** @type {Record<string, (...given: number[]) => number>} */ (exports);
  const memory = () => new Uint8Array(/** @type {WebAssembly.Memory} */ (exports.memory).buffer);
  c._initialize();
  return (webp, rgba, width) => {
    const from = c.malloc(webp.length + rgba.length);
    if (!from) throw new NicError("OUT_OF_MEMORY", "out of memory for a lossless tile");
    const to = from + webp.length;
    memory().set(webp, from);
    const done = c.WebPDecodeRGBAInto(from, webp.length, to, rgba.length, 4 * width) !== 0;
    rgba.set(memory().subarray(to, to + rgba.length));
    c.free(from);
    return done;
  };
}
