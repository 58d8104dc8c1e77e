// What an <img> shows before its picture: something of the right size, so that the page stays still.
import { PREVIEW_SQUARE } from "./header.js";

/**
 * Transparent, or the file's own preview.
 * @param {{ width: number, height: number, preview?: Uint8Array }} header
 */
export function standIn({ width, height, preview }) {
  const size = `width="${width}" height="${height}"`;
  let content = "";
  if (preview) {
    const [columns, rows] = [width, height].map((side) => Math.ceil(side / PREVIEW_SQUARE));
    const pixels = new ImageData(columns, rows);
    pixels.data.forEach((_, i) => {
      pixels.data[i] = i % 4 === 3 ? 255 : preview[i - Math.floor(i / 4)];
    });
    const canvas = Object.assign(document.createElement("canvas"), {
      width: columns,
      height: rows,
    });
    canvas.getContext("2d")?.putImageData(pixels, 0, 0);
    const cover = `width="${columns * PREVIEW_SQUARE}" height="${rows * PREVIEW_SQUARE}"`;
    content = `<image ${cover} href="${canvas.toDataURL()}"/>`;
  }
  const box = `viewBox="0 0 ${width} ${height}"`;
  const text = `<svg xmlns="http://www.w3.org/2000/svg" ${size} ${box}>${content}</svg>`;
  return new Blob([text], { type: "image/svg+xml" });
}
