// The module in Node.
import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import test from "node:test";
import { pathToFileURL } from "node:url";
import zlib from "node:zlib";
import { HOST } from "../../build/web/library.js";
import { decode, decodeDeep, NicError, readFrames } from "../../build/web/nic.js";
import { assertNear, CASES, PACKAGE, read } from "./support.js";

const photo = read("photo.nic");
const newer = Buffer.from(photo).fill(99, 4, 5);
newer.writeUInt32LE(zlib.crc32(newer.subarray(0, -4)), newer.length - 4);
const changed = (at) => photo.map((byte, i) => (i === at ? byte ^ 1 : byte));

for (const { name, size, levels, options } of CASES) {
  test(`${name} has the pixels that Python gives`, async () => {
    const model = options.model && read(options.model);
    const picture = await decode(read(`${name}.nic`), { ...options, model });
    assert.deepEqual([picture.width, picture.height], size);
    assert.equal(picture.complete, !options.partial);
    assertNear(picture.data, name, levels);
  });
}

for (const [what, bytes, options, code, cause] of [
  ["nothing", new Uint8Array(), {}, "NOT_NIC", /empty/],
  ["a PNG", Buffer.from("\x89PNG\r\n\x1a\n and so on", "latin1"), {}, "NOT_NIC", /a PNG/],
  ["a string", "photo.nic", {}, "BAD_ARGUMENT", /Uint8Array/],
  ["a cut file", photo.subarray(0, -9), {}, "CUT_SHORT", /cut short/],
  ["a changed bit", changed(400), {}, "DAMAGED", /damaged/],
  ["a newer version", newer, {}, "NEWER_FORMAT", /99/],
  ["too many pixels", photo, { maxPixels: 99 }, "TOO_LARGE", /320x256/],
  ["an unknown decoder", photo, { decoder: "constructor" }, "BAD_ARGUMENT", /fast, best/],
  ["an unknown model", read("own.nic"), {}, "WRONG_MODEL", /as `model`/],
  [
    "a cut model",
    read("own.nic"),
    { model: read("own.nicm").subarray(0, 999) },
    "BAD_MODEL",
    /model/,
  ],
]) {
  test(`${what} rejects with the reason, and the next call works`, async () => {
    await assert.rejects(decode(bytes, options), (error) => {
      assert.ok(error instanceof NicError);
      assert.equal(error.code, code);
      assert.match(error.message, cause);
      return true;
    });
    assertNear((await decode(photo)).data, "photo");
  });
}

test("no changed bit gives a picture", async () => {
  for (const at of [...Array(40).keys(), 1000, photo.length - 1]) {
    await assert.rejects(decode(changed(at)), NicError);
  }
});

test("calls may overlap, and a buffer may be reused at once", async () => {
  const names = ["photo", "RGBA-2300-lossy", "L-2300-lossless", "photo"];
  const pictures = names.map((name) => {
    const bytes = read(`${name}.nic`);
    const picture = decode(bytes);
    bytes.fill(0);
    return picture;
  });
  for (const [i, name] of names.entries()) assertNear((await pictures[i]).data, name);
});

test("a shipped model's file decodes beside another model", async () => {
  assertNear((await decode(photo, { model: read("own.nicm") })).data, "photo");
});

test("the profile comes with the picture", async () => {
  assert.deepEqual(Buffer.from((await decode(read("profile.nic"))).icc), read("profile.icc"));
  assert.equal((await decode(photo)).icc, undefined);
});

test("a part that is missing is named, and is tried again", async (t) => {
  const copy = fs.mkdtempSync(path.join(os.tmpdir(), "nic-"));
  t.after(() => fs.rmSync(copy, { recursive: true }));
  fs.cpSync(PACKAGE, copy, { recursive: true, filter: (name) => !name.endsWith(".nicm") });
  const other = await import(pathToFileURL(path.join(copy, "nic.js")));
  await assert.rejects(other.decode(photo), { code: "NOT_LOADED", message: /\.nicm/ });
  fs.cpSync(PACKAGE, copy, { recursive: true });
  assertNear((await other.decode(photo)).data, "photo");
});

test("libwebp is 1.6 or later, well past the fix of CVE-2023-4863 in 1.3.2", async () => {
  const asked = { "webp.wasm": "Decoder", "nic-encoder.wasm": "Encoder" };
  for (const [name, half] of Object.entries(asked)) {
    const bytes = fs.readFileSync(path.join(PACKAGE, name));
    const { instance } = await WebAssembly.instantiate(bytes, HOST);
    assert.ok(instance.exports[`WebPGet${half}Version`]() >= 0x01_06_00, name);
  }
});

test("more than 8 bits come on request", async () => {
  for (const [name, Samples, channels, levels] of [
    ["deep", Uint16Array, 3, 257],
    ["deep-exact", Uint16Array, 4, 0],
    ["floats", Float32Array, 1, 0],
    ["hdr", Uint16Array, 3, 0],
  ]) {
    const { data, cicp } = await decodeDeep(read(`${name}.nic`));
    const expected = new Samples(new Uint8Array(read(`${name}.samples`)).buffer);
    const own = data.filter((_, i) => i % 4 < channels);
    assert.ok(own instanceof Samples && own.length === expected.length, name);
    assert.ok(
      own.every((value, i) => Math.abs(value - expected[i]) <= levels),
      name,
    );
    assert.deepEqual(cicp, name === "hdr" ? { primaries: 9, transfer: 16 } : undefined);
  }
});

test("an animation's frames are files, with their times", async () => {
  const { frames, plays } = await readFrames(read("animation.nic"));
  assert.deepEqual([plays, ...frames.map((frame) => frame.duration)], [1, 300, 200, 400]);
  assert.deepEqual([...(await decode(frames[2].bytes)).data.subarray(0, 4)], [0, 0, 255, 255]);
});

test("a view that the picture lacks is refused", async () => {
  for (const view of [
    { scale: 3 },
    { scale: 0 },
    { region: { x: 300, y: 0, width: 21, height: 1 } },
  ])
    await assert.rejects(decode(photo, view), { code: "BAD_ARGUMENT" });
});
