// The page that `make web-demo` serves.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import test, { after } from "node:test";
import { assertNear, launch, read, screenshot, shown } from "./support.js";

const server = spawn(".venv/bin/python", ["scripts/web_demo.py", "0"], {
  env: { ...process.env, IMAGE: "" },
});
const browser = await launch();
after(() => browser.close().finally(() => server.kill("SIGINT")));
const [line] = await Promise.race([once(server.stdout, "data"), once(server, "exit")]);
const page = await browser.newPage();
await page.setViewport({ width: 1100, height: 800 });
await page.goto(/http\S+/.exec(line)[0]);

const text = (selector) => page.$eval(selector, (element) => element.textContent);
const drop = (name, bytes) =>
  page.evaluate(
    (name, bytes) => {
      const event = new Event("drop");
      event.dataTransfer = { files: [new File([new Uint8Array(bytes)], name)] };
      dispatchEvent(event);
    },
    name,
    [...bytes],
  );

test("a sample stands beside AVIF at equal size, with a slider between them", async () => {
  await page.waitForSelector("#status.done");
  const size = async (selector) => Number((await text(selector)).replace(/\D/g, ""));
  const ratio = (await size("#our-size")) / (await size("#other-size"));
  assert.ok(ratio > 0.97 && ratio <= 1, `${ratio}`);
  assert.equal((await shown(page, "#other")).length, 4 * 512 * 512);
  await page.click("#split", { offset: { x: 200, y: 200 } });
  assert.match(
    await page.$eval("#other", (image) => getComputedStyle(image).clipPath),
    /3\d[.\d]*%/,
  );
  await screenshot(page, "demo");
  await page.click("#zoom");
  await screenshot(page, "demo-enlarged");
  await page.click("#zoom");
});

test("a dropped file gives its picture, size and time, with either decoder", async () => {
  const file = read("photo.nic");
  await drop("<img src=x onerror=alert(1)>.nic", file);
  await page.waitForSelector("#status.done");
  const status = await text("#status");
  assert.ok(
    status.startsWith(
      `<img src=x onerror=alert(1)>.nic: 320×256, ${file.length.toLocaleString("en")} bytes`,
    ),
  );
  assert.match(status, /decoded in \d+ ms$/);
  const fast = await shown(page, "#ours");
  assertNear(fast, "photo");
  await page.click("[value=best]");
  await page.waitForSelector("#status.done");
  assert.ok((await shown(page, "#ours")).some((value, i) => value !== fast[i]));
  await page.setViewport({ width: 380, height: 700 });
  await screenshot(page, "demo-dropped");
});

test("a dropped photo is encoded, and the slider sets its quality", async () => {
  const size = async () => {
    await page.waitForSelector("#status.done");
    return Number((await text("#our-size")).replace(/\D/g, ""));
  };
  await page.setViewport({ width: 1100, height: 600 });
  await drop("holiday.png", read("photo.png"));
  const usual = await size();
  assert.equal(await page.$eval("#download", (link) => link.download), "holiday.nic");
  await page.click("#quality", { offset: { x: 15, y: 8 } });
  assert.ok((await size()) < usual / 2);
  await screenshot(page, "demo-encoded");
  await drop("notes.txt", Buffer.from("some words"));
  await page.waitForSelector("#status.failed");
  assert.match(await text("#status"), /neither a nic file nor a picture/);
});

test("a bad file gives the reason, and no picture", async () => {
  await drop("cut.nic", read("prefix.nic"));
  await page.waitForSelector("#status.failed");
  assert.match(await text("#status"), /^cut\.nic: .*cut short/);
  assert.ok(await page.$eval("#view", (view) => !view.offsetHeight));
});
