// The module and <img> in a browser. NIC_TEST_BROWSER=firefox takes Firefox.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import test from "node:test";
import zlib from "node:zlib";
import { held, LINE, visit } from "./pages.js";
import { assertNear, CASES, PACKAGE, read, screenshot, shown } from "./support.js";

test("every file has the pixels that Python gives", async (t) => {
  const { page } = await visit(t, "");
  for (const { name, levels, options } of CASES) {
    const gap = await page.evaluate(
      async (name, options) => {
        const { decode } = await import("/nic/nic.js");
        const get = async (file) => new Uint8Array(await (await fetch(file)).arrayBuffer());
        const model = options.model && (await get(options.model));
        const { width, height, data } = await decode(await get(`${name}.nic`), {
          ...options,
          model,
        });
        const pixels = new ImageData(data, width, height).data;
        const expected = await get(`${name}.rgba`);
        return expected.reduce((most, value, i) => Math.max(most, Math.abs(value - pixels[i])), 0);
      },
      name,
      options,
    );
    assert.ok(gap <= levels, `${name} is off by ${gap}`);
  }
});

test("the first picture takes one model, no libwebp, and under 2 MB", async (t) => {
  const { page, site, state } = await visit(t, `${LINE}<img id=a src="photo.nic">`);
  await state("a", "complete");
  assertNear(await shown(page, "#a"), "photo");
  const parts = [...new Set(site.asked)].filter((name) => name.startsWith("/nic/"));
  assert.equal(parts.filter((name) => name.endsWith(".nicm")).length, 1);
  assert.deepEqual(
    parts.filter((name) => name.endsWith(".wasm")),
    ["/nic/nic-relaxed.wasm"],
  );
  const sizes = parts.map(
    (name) => zlib.gzipSync(fs.readFileSync(path.join(PACKAGE, name.slice(5)))).length,
  );
  const total = sizes.reduce((sum, size) => sum + size);
  t.diagnostic(`${total} bytes with gzip`);
  assert.ok(total < 2e6);
});

test("a lossless picture takes no model", async (t) => {
  const { page, site, state } = await visit(t, `${LINE}<img id=a src="L-2300-lossless.nic">`);
  await state("a", "complete");
  assertNear(await shown(page, "#a"), "L-2300-lossless", 0);
  assert.ok(!site.asked.some((name) => name.endsWith(".nicm")));
});

test("an ordinary page shows each kind of picture, and a bad one fails alone", async (t) => {
  const { page, state } = await visit(
    t,
    `${LINE}
    <body style="background: #9cf">
    <img id=bad src="prefix.nic" alt="A file that is cut short">
    <img id=gone src="none.nic" alt="A file that is not there">
    <img id=photo src="photo.nic?v=2#top" width=160>
    <img id=profile src="profile.nic">
    <img id=own src="own.nic" data-nic-model="own.nicm">
    <img id=alpha src="RGBA-2300-lossy.nic" width=700><img id=gray src="LA-2300-lossy.nic" width=700>`,
  );
  for (const id of ["photo", "profile", "own", "alpha", "gray"]) await state(id, "complete");
  for (const id of ["bad", "gone"]) await state(id, "error");
  assert.match(await page.$eval("#bad", (image) => image.dataset.nicError), /cut short/);
  assert.match(await page.$eval("#gone", (image) => image.dataset.nicError), /404/);
  assert.equal(await page.$eval("#photo", (image) => image.height), 128);
  assertNear(await shown(page, "#profile"), "profile-shown", 3);
  assertNear(await shown(page, "#own"), "own");
  for (const [id, name] of [
    ["#alpha", "RGBA"],
    ["#gray", "LA"],
  ]) {
    const alpha = (pixels) => [...pixels].filter((_, i) => i % 4 === 3).join();
    assert.ok(alpha(await shown(page, id)) === alpha(read(`${name}-2300-lossy.rgba`)));
  }
  await screenshot(page, "page");
});

test("images that are added, changed or copied later are shown", async (t) => {
  const { page, state } = await visit(t, `${LINE}<p>`);
  await page.$eval("p", (p) => {
    p.innerHTML = '<b><img id=a src="photo.nic"></b>';
  });
  await state("a", "complete");
  await page.$eval("#a", (image) => {
    image.after(Object.assign(image.cloneNode(), { id: "b" }));
    image.src = "large.nic";
    queueMicrotask(() => image.setAttribute("src", "RGB-2300-lossless.nic"));
  });
  for (const id of "ab") await state(id, "complete");
  assertNear(await shown(page, "#a"), "RGB-2300-lossless");
  assertNear(await shown(page, "#b"), "photo");
});

test("the page's own thread decodes nothing", async (t) => {
  const body = `<script>delete globalThis.WebAssembly</script>${LINE}<img id=a src="large.nic">`;
  const { page, state } = await visit(t, body);
  await state("a", "complete");
  assert.equal(await page.$eval("#a", (image) => image.decode().then(() => image.width)), 4000);
});

test("a slow file shows the stages that have come", async (t) => {
  const { route, finish } = held(read("photo.nic"), read("prefix.nic").length);
  const { page, state } = await visit(t, `${LINE}<img id=a src="slow.nic">`, {
    "/slow.nic": route,
  });
  await state("a", "partial");
  assertNear(await shown(page, "#a"), "prefix");
  await screenshot(page, "partial");
  finish();
  await state("a", "complete");
  assertNear(await shown(page, "#a"), "photo");
});
