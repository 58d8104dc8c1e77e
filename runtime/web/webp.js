// libwebp, for lossless files and for alpha.
import { compile, once } from "./assets.js";
import { NicError, reason } from "./errors.js";

/**
 * @typedef {(webp: Uint8Array) => Uint8ClampedArray | undefined} WebpDecoder Gives RGBA.
 * @typedef {(rgba: Uint8Array, width: number, height: number, quick: boolean) => Uint8Array | null} WebpEncoder
 */

// Its binding wants every field of libwebp's WebPConfig. These do not bear on a lossless file.
const UNUSED = `target_size target_PSNR sns_strength filter_strength filter_sharpness filter_type
  partitions show_compressed preprocessing autofilter partition_limit alpha_compression
  alpha_filtering alpha_quality image_hint emulate_jpeg_size thread_level low_memory
  use_delta_palette use_sharp_yuv`;

/**
 * @template T
 * @param {Promise<{ default: (settings: any) => Promise<T> }>} importing
 * @param {URL} code
 */
async function start(importing, code) {
  const [script, module] = await Promise.all([
    importing.catch((error) => {
      throw new NicError("NOT_LOADED", `cannot load libwebp: ${reason(error)}`);
    }),
    compile(code),
  ]);
  return script.default({
    /** @type {(imports: WebAssembly.Imports, done: (made: WebAssembly.Instance) => void) => object} */
    instantiateWasm(imports, done) {
      WebAssembly.instantiate(module, imports).then(done);
      return {};
    },
  });
}

/** @type {() => Promise<WebpDecoder>} */
export const loadWebp = once(async () => {
  const code = new URL("./webp/webp_dec.wasm", import.meta.url);
  const library = await start(import("./webp/webp_dec.js"), code);
  return (webp) => library.decode(webp)?.data;
});

/** @type {() => Promise<WebpEncoder>} */
export const loadWebpEncoder = once(async () => {
  const code = new URL("./webp/webp_enc.wasm", import.meta.url);
  const library = await start(import("./webp/webp_enc.js"), code);
  const zeros = Object.fromEntries(UNUSED.split(/\s+/).map((name) => [name, 0]));
  const exact = { ...zeros, lossless: 1, exact: 1, near_lossless: 100, segments: 1, pass: 1 };
  return (rgba, width, height, quick) => {
    const effort = quick ? { quality: 20, method: 0 } : { quality: 80, method: 4 };
    return library.encode(rgba, width, height, { ...exact, ...effort });
  };
});
