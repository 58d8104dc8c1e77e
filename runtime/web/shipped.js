// Which model decodes a file, or encodes a picture.
import { once, read } from "./assets.js";
import { NicError } from "./errors.js";
import { ENCODERS, MODELS } from "./models/index.js";

const ID_IN_PACK = 12;

/** @type {Map<URL, () => Promise<Uint8Array>>} */
const packs = new Map();

/** @param {Uint8Array} pack */
function idOf(pack) {
  const id = pack.subarray(ID_IN_PACK, ID_IN_PACK + 8);
  return Array.from(id, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/**
 * The caller's own pack is for files of that model. Those of a shipped one decode without it.
 * @param {string} id
 * @param {string} decoder
 * @param {Uint8Array | undefined} own
 * @returns {Promise<import("./library.js").Model>}
 */
export async function modelFor(id, decoder, own) {
  const shipped = MODELS[id];
  if (own && (!shipped || idOf(own) === id)) return { pack: own, decoder };
  if (!shipped) {
    throw new NicError(
      "WRONG_MODEL",
      `the file needs model ${id}; pass its .nicm file as \`model\``,
    );
  }
  const names = Object.keys(shipped);
  if (decoder && !names.includes(decoder)) {
    const cause = `the model has no decoder of that name; it has: ${names.join(", ")}`;
    throw new NicError("BAD_ARGUMENT", cause);
  }
  return { pack: await fetched(shipped[decoder || names[0]], id), decoder: "" };
}

/** @param {string} tune */
export async function encoderFor(tune) {
  if (!Object.hasOwn(ENCODERS, tune))
    throw new NicError("BAD_ARGUMENT", `\`tune\` must be ${Object.keys(ENCODERS).join(" or ")}`);
  return fetched(ENCODERS[tune].url, ENCODERS[tune].id);
}

/** @type {(url: URL, id: string) => Promise<Uint8Array>} */
function fetched(url, id) {
  const load = packs.get(url) ?? once(() => readPack(url, id));
  packs.set(url, load);
  return load();
}

/**
 * Some servers answer every unknown address with a page.
 * @param {URL} url
 * @param {string} id
 */
async function readPack(url, id) {
  const pack = await read(url);
  if (idOf(pack) !== id)
    throw new NicError("NOT_LOADED", `cannot load ${url}: it is not the model`);
  return pack;
}
