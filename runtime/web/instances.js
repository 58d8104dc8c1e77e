// Keeps one instance of a WebAssembly module for all calls.
import { compile, once } from "./assets.js";
import { NicError } from "./errors.js";
import { Library } from "./library.js";

const KEPT_MEMORY = 256 << 20;

/** Whether this engine takes a module whose one function is a relaxed multiply-add. */
export function hasRelaxedSimd() {
  const [header, v128] = [[0, 97, 115, 109, 1, 0, 0, 0], 123];
  const type = [1, 6, 1, 96, 1, v128, 1, v128, 3, 2, 1, 0];
  const code = [10, 13, 1, 11, 0, 32, 0, 32, 0, 32, 0, 253, 133, 2, 11];
  return WebAssembly.validate(Uint8Array.from([...header, ...type, ...code]));
}

/**
 * An instance is given up once it has trapped, or has grown for a very large picture.
 * @param {URL} url
 */
export function instanceOf(url) {
  const compiled = once(() => compile(url));
  const fresh = () => once(async () => Library.start(await compiled()));
  let current = fresh();

  /**
   * @template T
   * @param {(library: Library) => T} work
   * @returns {Promise<T>}
   */
  async function withLibrary(work) {
    const source = current;
    const library = await source();
    if (source !== current) return withLibrary(work);
    try {
      return work(library);
    } catch (error) {
      if (!(error instanceof NicError)) current = fresh();
      throw error;
    } finally {
      if (library.size > KEPT_MEMORY) current = fresh();
    }
  }
  return withLibrary;
}

/**
 * @param {unknown} given
 * @param {string} name
 */
export function asBytes(given, name) {
  if (ArrayBuffer.isView(given))
    return new Uint8Array(given.buffer, given.byteOffset, given.byteLength);
  if (given instanceof ArrayBuffer) return new Uint8Array(given);
  throw new NicError("BAD_ARGUMENT", `${name} must be a Uint8Array or an ArrayBuffer`);
}
