// What `npm pack` makes, installed elsewhere.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import test, { after } from "node:test";
import { build } from "vite";
import { assertNear, FILES, launch, PACKAGE, serve, shown } from "./support.js";

const root = fs.mkdtempSync(path.join(os.tmpdir(), "nic-"));
after(() => fs.rmSync(root, { recursive: true }));
const run = (command, ...given) => execFileSync(command, given, { cwd: root, stdio: "pipe" });
const write = (name, content) => fs.writeFileSync(path.join(root, name), content);

write("package.json", '{ "type": "module" }');
const archive = run("npm", "pack", "--silent", PACKAGE).toString().trim();
run("npm", "install", "--offline", "--no-audit", `./${archive}`);

test("it decodes in Node", () => {
  write(
    "main.js",
    `import fs from "node:fs";
    import { decode } from "nic-web";
    process.stdout.write(new Uint8Array((await decode(fs.readFileSync(process.argv[2]))).data));`,
  );
  assertNear(run("node", "main.js", path.join(FILES, "RGBA-2300-lossy.nic")), "RGBA-2300-lossy");
});

test("a server that renders pages can import the script for <img>", () => {
  write("page.js", 'import "nic-web/img"; console.log("rendered");');
  assert.equal(run("node", "page.js").toString(), "rendered\n");
});

test("it has libwebp's notice", () => {
  const notice = fs.readFileSync(path.join(root, "node_modules/nic-web/LICENSE-libwebp"), "utf8");
  assert.match(notice, /^Copyright \d+ Google.*Redistribution/s);
});

test("its types describe it", () => {
  write(
    "main.ts",
    `import "nic-web/img";
    import { decode, NicError } from "nic-web";
    const { width, height, data } = await decode(new Uint8Array(), { decoder: "best" });
    new ImageData(data, width, height);
    export const cut = (error: unknown) => error instanceof NicError && error.code === "CUT_SHORT";
    // @ts-expect-error
    await decode("photo.nic");`,
  );
  const tsc = path.resolve("node_modules/typescript/bin/tsc");
  assert.equal(
    run("node", tsc, "--strict", "--noEmit", "--module", "nodenext", "main.ts").toString(),
    "",
  );
});

test("it works under a bundler", async (t) => {
  write(
    "index.html",
    `<img id=a src="/files/photo.nic" vite-ignore><script type="module">
    import "nic-web/img";
    import { decode } from "nic-web";
    globalThis.result = fetch("/files/RGBA-2300-lossy.nic").then((got) => got.arrayBuffer()).then(decode);
    </script>`,
  );
  await build({ root, logLevel: "warn" });
  const site = await serve({ "/files/": FILES, "/": path.join(root, "dist") });
  t.after(site.close);
  const browser = await launch();
  t.after(() => browser.close());
  const page = await browser.newPage();
  await page.goto(`${site.origin}/index.html`);
  await page.waitForSelector("#a[data-nic-state=complete]");
  assertNear(await shown(page, "#a"), "photo");
  const text = await page.evaluate(async () => (await globalThis.result).data.join());
  assertNear(text.split(",").map(Number), "RGBA-2300-lossy");
});
