// The start of a file, read before any WebAssembly has come. docs/format.md has the layout.

const [TILED, TIED, LOSSLESS, METADATA, STAGE_CODES] = [4, 8, 16, 32, 64];
const [ALBUM, FRAME, PREVIEW] = [128, 1, 6];
export const PREVIEW_SQUARE = 128;

/**
 * It checks nothing, as the decoder will. Undefined unless a header of version 2 or 3 is whole.
 * @param {Uint8Array} bytes
 * @param {number} depth Of albums around it.
 * @returns {{ width: number, height: number, isAlone: boolean, preview?: Uint8Array } | undefined}
 */
export function peek(bytes, depth = 0) {
  const [version, flags] = bytes.subarray(4);
  let at = 4 + version;
  /** @param {number} size */
  const take = (size) => {
    at += size;
    return bytes.subarray(at - size, at);
  };
  /** @returns {number} */
  function number() {
    let value = 0;
    for (let scale = 1, digit = 128; digit >= 128 && scale < 2 ** 35; scale *= 128) {
      digit = bytes[at++] ?? 0;
      value += (digit % 128) * scale;
    }
    return value;
  }
  if (version !== 2 && version !== 3) return undefined;
  if (flags === ALBUM) {
    at = 6;
    number();
    while (at < bytes.length && take(1)[0] !== FRAME) take(number());
    number();
    return depth < 2 ? peek(bytes.subarray(at), depth + 1) : undefined;
  }
  if (!(flags & LOSSLESS)) {
    take(9);
    if (flags & STAGE_CODES) take(number());
    take(2);
  }
  const [width, height] = Array.from({ length: flags & TILED ? 4 : 2 }, number);
  if (flags & TIED) take(8);
  let preview;
  for (let left = flags & METADATA ? take(1)[0] : 0; left > 0; left--) {
    const [[kind], content] = [take(1), take(number())];
    const squares = Math.ceil(width / PREVIEW_SQUARE) * Math.ceil(height / PREVIEW_SQUARE);
    if (kind === PREVIEW && content.length === 3 * squares) preview = content;
  }
  return at <= bytes.length
    ? { width, height, isAlone: depth === 0, preview: depth ? undefined : preview }
    : undefined;
}
