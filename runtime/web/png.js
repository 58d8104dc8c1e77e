// A picture as an uncompressed PNG. An <img> can show that, and the browser applies its profile.

const SIGNATURE = Uint8Array.of(137, 80, 78, 71, 13, 10, 26, 10);
const COLOUR_TYPES = [0, 4, 2, 6];
const SAMPLES = [[0], [0, 3], [0, 1, 2], [0, 1, 2, 3]];
const STORED_BLOCK = 0xffff;
const ADLER_MODULUS = 65521;
const ADLER_RUN = 3800; // The sums of so many bytes stay within 31 bits.

const CRC = Int32Array.from({ length: 256 }, (_, byte) => {
  let rest = byte;
  for (let bit = 0; bit < 8; bit++) rest = (rest >>> 1) ^ (rest & 1 ? 0xedb88320 : 0);
  return rest;
});

/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

/** @param {number} value */
const word = (value) => Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value);

/** @param {string} text */
const ascii = (text) => new TextEncoder().encode(text);

/**
 * @param {string} name
 * @param {Bytes[]} parts
 */
function chunk(name, parts) {
  const body = [ascii(name), ...parts];
  let crc = -1;
  for (const part of body) {
    for (let i = 0; i < part.length; i++) crc = CRC[(crc ^ part[i]) & 255] ^ (crc >>> 8);
  }
  return [word(parts.reduce((sum, part) => sum + part.length, 0)), ...body, word(~crc)];
}

/**
 * A zlib stream of stored blocks. Compressing would take longer than the decode did.
 * @param {Bytes} bytes
 */
function stored(bytes) {
  const parts = [Uint8Array.of(0x78, 1)];
  for (let start = 0; start < bytes.length; start += STORED_BLOCK) {
    const block = bytes.subarray(start, start + STORED_BLOCK);
    const size = block.length;
    const last = Number(start + size === bytes.length);
    parts.push(Uint8Array.of(last, size, size >> 8, ~size, ~size >> 8), block);
  }
  let low = 1;
  let high = 0;
  for (let i = 0; i < bytes.length; low %= ADLER_MODULUS, high %= ADLER_MODULUS) {
    for (const end = Math.min(i + ADLER_RUN, bytes.length); i < end; high += low) low += bytes[i++];
  }
  return [...parts, word((high << 16) | low)];
}

/** @typedef {import("./nic.js").Picture} Picture */

/**
 * @param {Picture} picture
 * @param {number} channels
 */
function rowsOf({ width, height, data }, channels) {
  const stride = 1 + width * channels; // Each row starts with its filter, which is none.
  const rows = new Uint8Array(stride * height);
  for (let y = 0; y < height; y++) {
    SAMPLES[channels - 1].forEach((sample, channel) => {
      let from = 4 * y * width + sample;
      for (let to = y * stride + 1 + channel; to < (y + 1) * stride; to += channels, from += 4) {
        rows[to] = data[from];
      }
    });
  }
  return stored(rows);
}

/**
 * Several pictures of one size are an animation. It has the file's own channels, since a gray
 * profile is valid only in a gray PNG.
 * @param {Picture[]} pictures
 * @param {number[]} durations
 * @param {number} plays
 */
export function asPng(pictures, durations, plays) {
  const [{ width, height, icc, channels: own }] = pictures;
  const channels = pictures.every((picture) => picture.channels === own) ? own : 4;
  const format = Uint8Array.of(8, COLOUR_TYPES[channels - 1], 0, 0, 0);
  const isAnimated = pictures.length > 1;
  const frames = pictures.flatMap((picture, i) => {
    const delay = word((Math.min(durations[i], 0xffff) << 16) | 1000);
    const control = [Math.max(2 * i - 1, 0), width, height, 0, 0].map(word);
    const rows = rowsOf(picture, channels);
    return [
      ...(isAnimated ? chunk("fcTL", [...control, delay, new Uint8Array(2)]) : []),
      ...(i === 0 ? chunk("IDAT", rows) : chunk("fdAT", [word(2 * i), ...rows])),
    ];
  });
  const parts = [
    SIGNATURE,
    ...chunk("IHDR", [word(width), word(height), format]),
    ...(icc ? chunk("iCCP", [ascii("ICC\0\0"), ...stored(icc)]) : []),
    ...(isAnimated ? chunk("acTL", [word(pictures.length), word(plays)]) : []),
    ...frames,
    ...chunk("IEND", []),
  ];
  return new Blob(parts, { type: "image/png" });
}
