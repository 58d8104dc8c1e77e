// What a page expects of a JPEG, asked of a .nic file.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import test from "node:test";
import zlib from "node:zlib";
import { held, html, LINE, text, visit } from "./pages.js";
import { assertNear, BROWSER, PACKAGE, read, screenshot, shown } from "./support.js";

const photo = read("photo.nic");
const NUMBERS = Array.from({ length: 12 }, (_, i) => i);
const STYLE = "<style>img { max-width: 100%; height: auto; display: block }</style>";
const onAPhone = (page) => page.setViewport({ width: 390, height: 700 });
const allAre = (page, state) =>
  page.waitForFunction(
    (s) => [...document.images].every((i) => i.dataset.nicState === s && i.complete),
    {},
    state,
  );

function gallery(more = "", route = (out) => out.end(photo)) {
  const tag = (i) =>
    `<img id=i${i} src="${i}.nic" width=1280 height=1024 alt="Photo ${i}" ${more}>`;
  const routes = Object.fromEntries(NUMBERS.map((i) => [`/${i}.nic`, route]));
  return [`${LINE}${STYLE}<h1>Photos</h1>${NUMBERS.map(tag).join("<p>Words")}<p>End`, routes];
}

function watchLayout() {
  globalThis.seen = { shift: 0, heights: new Set() };
  new PerformanceObserver((list) => {
    for (const entry of list.getEntries()) seen.shift += entry.value;
  }).observe({ type: "layout-shift", buffered: true });
  const look = () => {
    if (document.readyState !== "loading") seen.heights.add(document.body.offsetHeight);
    requestAnimationFrame(look);
  };
  requestAnimationFrame(look);
}

test("twelve images shift nothing", async (t) => {
  const { route, finish } = held(photo, 200);
  const { page } = await visit(t, ...gallery("", route), async (page) => {
    await onAPhone(page);
    await page.evaluateOnNewDocument(watchLayout);
  });
  await page.waitForFunction(() => seen.heights.size);
  setTimeout(finish, 500);
  await allAre(page, "complete");
  await screenshot(page, "gallery");
  const { shift, heights } = await page.evaluate(() => ({ ...seen, heights: [...seen.heights] }));
  t.diagnostic(`CLS ${shift}, heights ${heights}`);
  assert.ok(shift < 0.02);
  assert.ok(Math.min(...heights) > 3600 && Math.max(...heights) - Math.min(...heights) < 3);
});

test("Back returns to the same place", async (t) => {
  const [body, routes] = gallery();
  // An unload handler keeps the page out of the back-forward cache, so that it is built anew.
  const uncached = `${body}<script>onunload = () => {}</script>`;
  const { page, site } = await visit(t, uncached, { ...routes, "/next": html("") }, onAPhone);
  await allAre(page, "complete");
  await page.evaluate(() => {
    globalThis.isTheOldPage = true;
    scrollTo(0, 2000);
    return new Promise((resume) => setTimeout(resume, 200));
  });
  await page.goto(`${site.origin}/next`);
  await page.goBack();
  await allAre(page, "complete");
  assert.equal(await page.evaluate(() => globalThis.isTheOldPage), undefined);
  assert.ok(Math.abs((await page.evaluate(() => scrollY)) - 2000) < 3);
});

test("only the lazy images near the view are fetched", async (t) => {
  const { page, site, state } = await visit(t, ...gallery("loading=lazy"), onAPhone);
  await state("i3", "complete");
  const asked = (i) => site.asked.includes(`/${i}.nic`);
  assert.deepEqual([8, 9, 10, 11].filter(asked), []);
  await page.$eval("#i11", (image) => image.scrollIntoView());
  await state("i11", "complete");
});

for (const way of ["property", "attribute"]) {
  test(`the old picture stays until the new, when the ${way} changes`, async (t) => {
    const { route, finish } = held(read("profile.nic"), 0);
    const { page, state } = await visit(t, `${LINE}<img id=a src=photo.nic>`, { "/b.nic": route });
    await state("a", "complete");
    const change = (value) =>
      page.evaluate(
        (way, value) => {
          globalThis.first ??= way === "property" ? a.src : a.getAttribute("src");
          if (way === "property") a.src = value ?? first;
          else a.setAttribute("src", value ?? first);
          return new Promise((resume) => setTimeout(resume, 300));
        },
        way,
        value,
      );
    assertNear(await shown(page, "#a"), "photo");
    const before = await page.screenshot();
    await change("b.nic");
    await state("a", "loading");
    assert.ok(Buffer.from(await page.screenshot()).equals(before), "the page looks different");
    finish();
    assertNear(await shown(page, "#a"), "profile-shown", 3);
    await change();
    assertNear(await shown(page, "#a"), "photo");
  });
}

test("an image that is in no document loads, decodes and fails as any does", async (t) => {
  const { page } = await visit(t, `${LINE}<img id=a src=L-1-lossy.nic>`);
  await page.waitForSelector("#a[data-nic-state]");
  const outcomes = await page.evaluate(async () => {
    async function preload(src) {
      const image = new Image();
      const events = [];
      image.onload = image.onerror = (event) => events.push(event.type);
      image.src = src;
      const early = image.complete;
      const decoded = await image.decode().then(
        () => true,
        () => false,
      );
      await new Promise((resume) => setTimeout(resume, 300));
      const named = image.src.endsWith(`/${src}`);
      return [early, decoded, events.join(), image.naturalWidth, image.complete, named];
    }
    return [await preload("photo.nic"), await preload("none.nic")];
  });
  assert.deepEqual(outcomes, [
    [false, true, "load", 320, true, true],
    [false, false, "error", 0, true, true],
  ]);
});

test("a large picture shows coarsely from its first bytes, with no model", async (t) => {
  const { route } = held(read("large.nic"), 2500);
  const routes = {
    "/slow.nic": route,
    "/nic/nic.wasm": () => {},
    "/nic/nic-relaxed.wasm": () => {},
  };
  const { page, site, state } = await visit(t, `${LINE}${STYLE}<img id=a src=slow.nic>`, routes);
  await state("a", "partial");
  const scripts = [...new Set(site.asked)].filter((name) => name.endsWith(".js"));
  const size = (name) => zlib.gzipSync(fs.readFileSync(path.join(PACKAGE, name.slice(5)))).length;
  const bytes = scripts.map(size).reduce((sum, one) => sum + one, 2500);
  t.diagnostic(`${bytes} bytes with gzip`);
  assert.ok(bytes < 50_000, "a second at 400 kbit/s");
  await page.waitForFunction(() => a.naturalWidth === 4000 && a.naturalHeight === 3000);
  await screenshot(page, "coarse");
  const means = await page.evaluate(() => {
    const context = new OffscreenCanvas(160, 120).getContext("2d");
    context.drawImage(a, 0, 0, 160, 120);
    const sums = Array(8 * 6 * 4).fill(0);
    context.getImageData(0, 0, 160, 120).data.forEach((value, i) => {
      const [row, column] = [Math.floor(i / 640 / 20), Math.floor((i % 640) / 80)];
      sums[(row * 8 + column) * 4 + (i % 4)] += value / 400;
    });
    return sums;
  });
  assertNear(means, "small", 16);
});

test("an animation plays, and its frames count towards the limit", async (t) => {
  const limited = "<img id=b src=animation.nic data-nic-max-pixels=9000>";
  const { page, state } = await visit(t, `${LINE}<img id=a src=animation.nic>${limited}`);
  await state("a", "complete");
  await state("b", "error");
  const image = await page.$("#a");
  const endsBlue = async () => {
    const png = await image.screenshot({ encoding: "base64" });
    return page.evaluate(async (png) => {
      const context = new OffscreenCanvas(20, 20).getContext("2d");
      const blob = await (await fetch(`data:image/png;base64,${png}`)).blob();
      context.drawImage(await createImageBitmap(blob), 0, 0);
      return context.getImageData(9, 9, 1, 1).data.join() === "0,0,255,255";
    }, png);
  };
  for (let tries = 0; !(await endsBlue()); tries++) assert.ok(tries < 100);
});

test("a picture over the limit is refused from its header, unless the limit is raised", async (t) => {
  const huge = read("huge.nic");
  const body = `${LINE}<img id=a src=slow.nic><img id=b src=photo.nic data-nic-max-pixels=1000>
    <img id=c src=huge.nic data-nic-max-pixels=30000000 width=10>`;
  const { page, state } = await visit(t, body, { "/slow.nic": held(huge, 40).route });
  for (const id of "ab") await state(id, "error");
  assert.match(await page.$eval("#a", (image) => image.dataset.nicError), /6000x4500, over/);
  await state("c", "complete");
});

test("large pictures are decoded one at a time", async (t) => {
  const count = `<script>
    globalThis.jobs = { now: 0, most: 0 };
    const { postMessage } = Worker.prototype;
    Worker.prototype.postMessage = function (job) {
      jobs.most = Math.max(jobs.most, ++jobs.now);
      const { onmessage } = this;
      this.onmessage = (event) => (jobs.now--, onmessage(event));
      postMessage.call(this, job);
    };</script>`;
  const tag = "<img src=huge.nic data-nic-max-pixels=30000000 width=10>";
  const { page } = await visit(t, `${count}${LINE}${tag.repeat(3)}`);
  await allAre(page, "complete");
  assert.deepEqual(await page.evaluate(() => jobs), { now: 0, most: 1 });
});

const manual = fs.readFileSync("docs/deploying.md", "utf8");
const POLICY = { "content-security-policy": /^ +Content-Security-Policy: (.*)/m.exec(manual)[1] };

test("the manual's Content Security Policy is enough", async (t) => {
  const body = `${LINE}<img id=a src=photo.nic><img id=b src=RGBA-2300-lossy.nic><img id=c src=slow.nic>`;
  const policed = (name) => text("javascript", fs.readFileSync(path.join(PACKAGE, name)), POLICY);
  const routes = {
    "/": html(body, POLICY),
    "/nic/worker.js": policed("worker.js"),
    "/slow.nic": held(read("large.nic"), 2500).route,
  };
  const { page, state } = await visit(t, "", routes, (page) =>
    page.evaluateOnNewDocument(() => {
      globalThis.blocked = [];
      addEventListener("securitypolicyviolation", (event) => blocked.push(event.blockedURI));
    }),
  );
  for (const id of "ab") await state(id, "complete");
  await state("c", "partial");
  assertNear(await shown(page, "#a"), "photo");
  assert.match(POLICY["content-security-policy"], /default-src 'none'.*require-trusted-types-for/);
  assert.deepEqual(await page.evaluate(() => blocked.filter((name) => name !== "data")), []);
});

const skip = BROWSER !== "chromium" && "it needs a service worker that is a module";
test("with the service worker, srcset, <picture> and CSS show it too", { skip }, async (t) => {
  const line = LINE.replace(" src", ' data-nic-service-worker="sw.js" src');
  const body = (file) => `
    <style>div, img { width: 320px; height: 256px; display: inline-block }
      #c { background: url(${file}?c) }</style>
    <img id=a srcset="${file}?a 1x"><picture><source srcset="${file}?b"><img id=b></picture>
    <div id=c></div><div id=d style="background: url(${file}?d)"></div><img id=e src="${file}">`;
  const routes = {
    "/sw.js": text("javascript", 'import "./nic/nic-service-worker.js";', POLICY),
    "/plain": html(body("photo.png")),
  };
  const { page, site } = await visit(t, line + body("exact.nic"), routes);
  const plain = await page.browser().newPage();
  await plain.goto(`${site.origin}/plain`);
  const expected = Buffer.from(await plain.screenshot());
  await plain.close();
  for (const which of ["first", "second"]) {
    let same = false;
    for (let tries = 0; tries < 100 && !same; tries++) {
      await new Promise((resume) => setTimeout(resume, 200));
      same = expected.equals(await page.screenshot());
    }
    await screenshot(page, `service-worker-${which}`);
    assert.ok(same, `on the ${which} visit`);
    await page.reload();
  }
});
