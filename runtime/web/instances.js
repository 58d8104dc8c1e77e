// Keeps one instance of a WebAssembly module for all calls.
import { compile, once } from "./assets.js";
import { NicError } from "./errors.js";
import { Library } from "./library.js";

const KEPT_MEMORY = 256 << 20;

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
