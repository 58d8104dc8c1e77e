// The encoder in Node, and its files in the other two decoders.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import test from "node:test";
import { decode, encode, NicError } from "../../build/web/nic.js";
import { assertNear, FILES, read } from "./support.js";

const photo = { width: 320, height: 256, data: read("photo.rgba") };
const seeThrough = { width: 2300, height: 70, data: read("RGBA-2300-lossless.rgba") };
const error = (a, b) => a.reduce((sum, value, i) => sum + (value - b[i]) ** 2, 0) / a.length;
const AS_RGBA = `import sys; from PIL import Image; import nicrun.pillow
sys.stdout.buffer.write(Image.open(sys.argv[1]).convert("RGBA").tobytes())`;
const pixelsOf = (file) => execFileSync(".venv/bin/python", ["-c", AS_RGBA, file]);

test("a file from each encoder has the same picture in each decoder", async () => {
  const at = (name) => path.join(FILES, `crossed-${name}`);
  fs.writeFileSync(at("js.nic"), await encode(seeThrough, { lossless: false }));
  execFileSync("build/native/nicdec", [path.join(FILES, "RGBA-2300-lossless.nic"), at("in.png")]);
  execFileSync("build/native/nicenc", ["--no-lossless", at("in.png"), at("c.nic")]);
  fs.copyFileSync(path.join(FILES, "RGBA-2300-lossy.nic"), at("python.nic"));
  const sizes = ["js", "c", "python"].map((name) => read(`crossed-${name}.nic`).length);
  assert.ok(Math.max(...sizes) < 1.02 * Math.min(...sizes), `${sizes}`);
  for (const name of ["js", "c", "python"]) {
    fs.writeFileSync(at("python.rgba"), pixelsOf(at(`${name}.nic`)));
    execFileSync("build/native/nicdec", [at(`${name}.nic`), at("out.png")]);
    assertNear(pixelsOf(at("out.png")), "crossed-python");
    assertNear((await decode(read(`crossed-${name}.nic`))).data, "crossed-python");
  }
});

test("a higher quality is larger and nearer, and a size is met", async () => {
  const [low, high] = await Promise.all([20, 90].map((quality) => encode(photo, { quality })));
  const [far, near] = await Promise.all([low, high].map((file) => decode(file)));
  assert.ok(low.length < high.length && error(near.data, photo.data) < error(far.data, photo.data));
  assert.equal(near.channels, 3);
  const fitted = await encode(photo, { maxBytes: 5000, tune: "psnr" });
  assert.ok(fitted.length <= 5000 && fitted.length >= 4850);
});

test("a lossless file has every sample, and its profile", async () => {
  const data = seeThrough.data.map((value, i) => (i % 28 === 3 ? 0 : value));
  const icc = read("profile.icc");
  const back = await decode(await encode({ ...seeThrough, data }, { lossless: true, icc }));
  assert.ok(data.equals(Buffer.from(back.data)) && icc.equals(back.icc));
  const gray = await decode(await encode({ width: 2, height: 1, data: Uint8Array.of(7, 9) }));
  assert.deepEqual([gray.channels, ...gray.data], [1, 7, 7, 7, 255, 9, 9, 9, 255]);
});

test("a user's own pack encodes", async () => {
  const model = read("own.nicm");
  const file = await encode(photo, { model });
  assert.equal((await decode(file, { model })).width, 320);
  await assert.rejects(decode(file), { code: "WRONG_MODEL" });
});

for (const [what, image, options, code, cause] of [
  ["no picture", undefined, {}, "BAD_ARGUMENT", /Uint8Array/],
  ["floats", { ...photo, data: new Float32Array(320 * 256) }, {}, "BAD_ARGUMENT", /Uint8Array/],
  ["a wrong size", { ...photo, width: 321 }, {}, "BAD_ARGUMENT", /1 to 4 bytes/],
  ["wide colours", { ...photo, colorSpace: "display-p3" }, {}, "BAD_ARGUMENT", /icc/],
  ["a quality of 101", photo, { quality: 101 }, "BAD_ARGUMENT", /0 to 100/],
  ["two rates", photo, { quality: 5, maxBytes: 99 }, "BAD_ARGUMENT", /neither/],
  ["an unknown tune", photo, { tune: "constructor" }, "BAD_ARGUMENT", /perceptual or psnr/],
  ["too few bytes", photo, { maxBytes: 30 }, "TOO_FEW_BYTES", /smallest possible/],
]) {
  test(`${what} is refused with the reason`, () =>
    assert.rejects(encode(image, options), (refusal) => {
      assert.ok(refusal instanceof NicError);
      assert.equal(refusal.code, code);
      assert.match(refusal.message, cause);
      return true;
    }));
}
