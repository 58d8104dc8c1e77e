// One browser for a file of tests, and a site for each test.
import { after } from "node:test";
import { FILES, launch, PACKAGE, serve } from "./support.js";

const browser = await launch();
after(() => browser.close());
export const LINE = '<script type="module" async blocking="render" src="nic/nic-img.js"></script>';

export const text = (type, content, headers) => (out) =>
  out.writeHead(200, { "content-type": `text/${type}`, ...headers }).end(content);

export const html = (body, headers) =>
  text(
    "html",
    `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">${body}`,
    headers,
  );

/** `prepare` gets the page before it goes to the site. */
export async function visit(t, body, routes = {}, prepare = async () => {}) {
  const site = await serve({ "/nic/": PACKAGE, "/": FILES });
  site.routes = { "/": html(body), ...routes };
  const page = await browser.newPage();
  t.after(() => page.close().finally(site.close));
  await prepare(page);
  await page.goto(site.origin, { waitUntil: "domcontentloaded" });
  async function state(id, name) {
    await page.waitForSelector(`#${id}[data-nic-state=${name}]`, { timeout: 120_000 });
    // The state changes when the picture is handed to the browser, which has yet to load it.
    await page.$eval(`#${id}`, async (image) => {
      while (image.dataset.nicState === "complete" && !image.complete)
        await new Promise(setTimeout);
    });
  }
  return { page, site, state };
}

/** A route that sends a file's first bytes, and the rest at `finish()`. */
export function held(file, first) {
  let finish;
  const rest = new Promise((resume) => {
    finish = resume;
  });
  const route = (out) => {
    out.writeHead(200, { "content-type": "application/octet-stream" });
    out.write(file.subarray(0, first));
    rest.then(() => out.end(file.subarray(first)));
  };
  return { route, finish };
}
