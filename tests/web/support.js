import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { BROWSER } from "./hosts.js";

export * from "./hosts.js";
export const FILES = path.resolve("build/web-files");
export const SCREENSHOTS = path.resolve("build/web-screenshots");
export const read = (name) => fs.readFileSync(path.join(FILES, name));
export const CASES = JSON.parse(read("cases.json"));

export function assertNear(pixels, name, levels = 1) {
  const expected = read(`${name}.rgba`);
  assert.equal(pixels.length, expected.length, name);
  const gap = expected.reduce((most, value, i) => Math.max(most, Math.abs(value - pixels[i])), 0);
  assert.ok(gap <= levels, `${name} is off by ${gap}`);
}

export async function screenshot(page, name) {
  fs.mkdirSync(SCREENSHOTS, { recursive: true });
  await page.screenshot({ path: path.join(SCREENSHOTS, `${name}-${BROWSER}.png`), fullPage: true });
}

/** An image's pixels, as the browser would put them on an sRGB screen. */
export async function shown(page, selector) {
  const text = await page.$eval(selector, async (image) => {
    // decode() waits for the whole file.
    if (image.dataset.nicState !== "partial") await image.decode();
    else while (image.currentSrc !== image.getAttribute("src")) await new Promise(setTimeout);
    const { naturalWidth: width, naturalHeight: height } = image;
    const context = new OffscreenCanvas(width, height).getContext("2d");
    context.drawImage(image, 0, 0);
    return context.getImageData(0, 0, width, height).data.join();
  });
  return text.split(",").map(Number);
}
