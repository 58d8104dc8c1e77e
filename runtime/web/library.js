// One instance of nic.wasm or nic-encoder.wasm: the functions of nic.h, taking JavaScript's values.
import { NicError, STATUSES } from "./errors.js";

const [ICC, DEEP_ICC] = [1, 10];
const SAMPLES = [Uint8ClampedArray, Uint16Array, Float32Array];
const KEPT_MODELS = 4;
const MOST_BYTES = 2 ** 31 - 1;

/** All that a module asks of its host. It writes nothing and takes no time: 52 is WASI's ENOSYS. */
export const HOST = {
  env: { emscripten_notify_memory_growth() {} },
  wasi_snapshot_preview1: { clock_time_get: () => 52 },
};

/**
 * @typedef {object} Header
 * @property {number} width
 * @property {number} height
 * @property {number} channels 1 is gray, 2 gray and alpha, 3 RGB, 4 RGBA.
 * @property {boolean} complete
 * @property {string} modelId Empty for a lossless file.
 * @property {Uint8Array<ArrayBuffer>} packedIcc Raw DEFLATE, or empty.
 *
 * @typedef {object} Frame
 * @property {number} start
 * @property {number} size
 * @property {number} duration
 * @property {number} samples As `nic_samples`.
 * @property {number} primaries
 * @property {number} transfer
 *
 * @typedef {{ scale: number, x: number, y: number, width: number, height: number, samples: number, partial: boolean }} View
 *
 * @typedef {{ pack: Uint8Array, decoder: string }} Model An empty name is the pack's default.
 */

export class Library {
  /** @type {import("./webp.js").WebpDecoder | undefined} */
  webp;
  #c;
  #memory;
  #decoder;
  /** @type {(Model & { address: number })[]} The last used is first. */
  #models = [];
  /** @type {number[]} What the current call has allocated. */
  #borrowed = [];

  /** @param {WebAssembly.Module} module */
  static async start(module) {
    /** @type {Library} */
    let library;
    /** @type {(webp: number, size: number, rgba: number, width: number, height: number) => unknown} */
    const decode_webp = (webp, size, rgba, width, height) =>
      library.webp?.(library.#bytes(webp, size), library.#bytes(rgba, 4 * width * height), width);
    const instance = await WebAssembly.instantiate(module, { ...HOST, nic: { decode_webp } });
    library = new Library(instance.exports);
    return library;
  }

  /** @param {WebAssembly.Exports} exports */
  constructor(exports) {
    this.#memory = /** @type {WebAssembly.Memory} */ (exports.memory);
    this.#c = /** @type {Record<string, (...given: (number | bigint)[]) => number>} */ (exports);
    this.#c._initialize();
    this.#decoder = this.#c.nic_decoder_new(1, 0n);
  }

  /** The bytes that its memory has grown to. WebAssembly's never shrinks. */
  get size() {
    return this.#memory.buffer.byteLength;
  }

  /**
   * @param {Uint8Array} file Its start is enough.
   * @param {boolean} deep Whether the profile is to be that of a deep view.
   * @returns {Header}
   */
  header(file, deep) {
    return this.#call(() => {
      const data = this.#copy(file);
      const out = this.#allocate(36);
      this.#check(this.#c.nic_read_header(this.#decoder, data, file.length, out));
      const [width, height, channels, complete] = this.#words(out, 4);
      const modelId = this.#text(out + 16);
      const profile = (/** @type {number} */ kind) => {
        this.#check(
          this.#c.nic_read_metadata(this.#decoder, data, file.length, kind, out, out + 4),
        );
        const [start, length] = this.#words(out, 2);
        return this.#bytes(start, length).slice();
      };
      const own = profile(deep ? DEEP_ICC : ICC);
      const packedIcc = deep && !own.length ? profile(ICC) : own;
      return { width, height, channels, complete: complete !== 0, modelId, packedIcc };
    });
  }

  /**
   * @param {Uint8Array} file
   * @returns {{ frames: Frame[], plays: number | undefined }}
   */
  frames(file) {
    return this.#call(() => {
      const [data, out] = [this.#copy(file), this.#allocate(16)];
      this.#check(this.#c.nic_read_frames(this.#decoder, data, file.length, out));
      const [list, length, animated, plays] = this.#words(out, 4);
      const frames = Array.from({ length }, (_, i) => {
        const [at, size, duration, samples, primaries, transfer] = this.#words(list + 24 * i, 6);
        return { start: at - data, size, duration, samples, primaries, transfer };
      });
      return { frames, plays: animated ? plays : undefined };
    });
  }

  /**
   * @param {Uint8Array} file
   * @param {View} view
   * @param {Model | undefined} model
   */
  rgba(file, { scale, x, y, width, height, samples, partial }, model) {
    return this.#call(() => {
      const [loaded, Samples] = [model ? this.#load(model) : 0, SAMPLES[samples]];
      const stride = 4 * width * Samples.BYTES_PER_ELEMENT;
      const pixels = this.#allocate(stride * height);
      const picture = this.#struct(pixels, stride * height, stride, 4);
      const view = this.#struct(scale, x, y, width, height, samples, Number(partial));
      const data = this.#copy(file);
      this.#check(this.#c.nic_decode_view(this.#decoder, loaded, data, file.length, view, picture));
      return new Samples(this.#bytes(pixels, stride * height).slice().buffer);
    });
  }

  /**
   * @param {import("./nic.js").Image & { channels: number }} image
   * @param {Uint8Array | undefined} pack
   * @param {{ quality?: number, maxBytes?: number, exactness: number, packedIcc: Uint8Array }} asked
   */
  encode({ width, height, data, channels }, pack, { quality, maxBytes = 0, exactness, packedIcc }) {
    return this.#call(() => {
      const model = pack ? this.#load({ pack, decoder: "" }) : 0;
      const image = this.#struct(
        this.#copy(data),
        data.length,
        width * channels,
        width,
        height,
        channels,
      );
      const profile = this.#struct(ICC, this.#copy(packedIcc), packedIcc.length);
      const settings = this.#allocate(20);
      this.#c.nic_default_settings(settings);
      if (quality !== undefined) new Float32Array(this.#memory.buffer, settings, 1)[0] = quality;
      this.#words(settings + 4, 4).set([Math.min(maxBytes, MOST_BYTES), exactness, profile, 1]);
      const out = this.#allocate(8);
      this.#check(this.#c.nic_encode(this.#decoder, model, image, settings, out, out + 4));
      const [start, size] = this.#words(out, 2);
      return this.#bytes(start, size).slice();
    });
  }

  /** @param {number[]} fields */
  #struct(...fields) {
    return this.#copy(new Uint8Array(Uint32Array.from(fields).buffer));
  }

  /** @param {Model} model */
  #load({ pack, decoder }) {
    let found = this.#models.find(
      (m) =>
        m.pack.buffer === pack.buffer &&
        m.pack.byteOffset === pack.byteOffset &&
        m.pack.length === pack.length &&
        m.decoder === decoder,
    );
    if (!found) {
      const name = this.#copy(new TextEncoder().encode(`${decoder}\0`));
      const out = this.#allocate(4);
      const load = this.#c.nic_model_load ?? this.#c.nic_model_load_with_encoder;
      this.#check(load(this.#decoder, this.#copy(pack), pack.length, name, out));
      found = { pack, decoder, address: this.#words(out, 1)[0] };
    }
    this.#models = [found, ...this.#models.filter((model) => model !== found)];
    for (const old of this.#models.splice(KEPT_MODELS)) this.#c.nic_model_free(old.address);
    return found.address;
  }

  /**
   * @template T
   * @param {() => T} work
   */
  #call(work) {
    try {
      return work();
    } finally {
      for (const address of this.#borrowed.splice(0)) this.#c.free(address);
    }
  }

  /** @param {number} status */
  #check(status) {
    const code = STATUSES[status];
    if (code !== "OK") throw new NicError(code, this.#text(this.#c.nic_last_error(this.#decoder)));
  }

  /** @param {number} size */
  #allocate(size) {
    const address = size <= MOST_BYTES && this.#c.malloc(Math.max(size, 1));
    if (!address) throw new NicError("OUT_OF_MEMORY", `out of memory: it needs ${size} bytes more`);
    this.#borrowed.push(address);
    return address;
  }

  /** @param {Uint8Array | Uint8ClampedArray} bytes */
  #copy(bytes) {
    const address = this.#allocate(bytes.length);
    this.#bytes(address, bytes.length).set(bytes);
    return address;
  }

  // A view lasts only until the memory next grows, so none is kept.
  /** @type {(address: number, length?: number) => Uint8Array<ArrayBuffer>} */
  #bytes(address, length) {
    return new Uint8Array(this.#memory.buffer, address, length);
  }

  /** @type {(address: number, count: number) => Uint32Array} */
  #words(address, count) {
    return new Uint32Array(this.#memory.buffer, address, count);
  }

  /** @param {number} address */
  #text(address) {
    const rest = this.#bytes(address);
    return new TextDecoder().decode(rest.subarray(0, rest.indexOf(0)));
  }
}
