// Shows a dropped file, or one of the samples that scripts/web_demo.py makes, beside its AVIF.
// A dropped photo is encoded, and stands beside its original.
import { reason } from "../errors.js";
import { decodeInWorker } from "../workers.js";

const TIMED_AGAIN_UNDER_MS = 3000;

/**
 * @typedef {{ name: string, nic: string, avif: string, avifBytes: number, settings: string }} Sample
 * @typedef {{ name: string, read: () => Promise<Blob>, sample?: Sample, photo?: File }} Source
 */

const element = (/** @type {string} */ id) =>
  /** @type {HTMLElement} */ (document.getElementById(id));
const input = (/** @type {string} */ id) => /** @type {HTMLInputElement} */ (element(id));
const menu = /** @type {HTMLSelectElement} */ (element("sample"));
const bytes = (/** @type {number} */ count) => `${count.toLocaleString("en")} bytes`;

/** @type {Source | undefined} */
let source;
let turn = 0;

/**
 * @param {string} text
 * @param {"busy" | "done" | "failed"} state
 */
function say(text, state) {
  element("status").textContent = text;
  element("status").className = state;
}

/**
 * The first decode also fetches the model, so a second is the one that is timed.
 * @param {Blob} file
 */
async function decodeWarm(file) {
  const job = { file, decoder: String(new FormData(document.forms[0]).get("decoder")) };
  const first = await decodeInWorker(job);
  return first.ms < TIMED_AGAIN_UNDER_MS ? decodeInWorker(job) : first;
}

/**
 * @param {string} id
 * @param {"src" | "href"} attribute
 * @param {Blob | string} target
 */
function point(id, attribute, target) {
  URL.revokeObjectURL(element(id).getAttribute(attribute) ?? "");
  element(id).setAttribute(
    attribute,
    target instanceof Blob ? URL.createObjectURL(target) : target,
  );
}

/**
 * @param {Source} source
 * @param {Blob} file
 */
function compare({ name, sample, photo }, file) {
  element("view").classList.toggle("alone", !sample && !photo);
  element("pictures").dataset.other = photo ? "original" : "AVIF";
  element("our-size").textContent = `nic, ${bytes(file.size)}`;
  let note = "Drop a photo to encode it, and to compare it with its original.";
  if (sample) {
    point("other", "src", sample.avif);
    element("other-size").textContent = `AVIF, ${bytes(sample.avifBytes)}`;
    note = `Drag across the picture to compare. AVIF is from ${sample.settings}.`;
  } else if (photo) {
    point("other", "src", photo);
    point("download", "href", file);
    element("download").setAttribute("download", `${name.replace(/\.[^.]*$/, "")}.nic`);
    element("other-size").textContent = `original, ${bytes(photo.size)}`;
    note = "Drag across the picture to compare. The file is in sRGB, and has no metadata.";
  }
  element("download").hidden = !photo;
  element("settings").textContent = note;
}

/** @param {Source | undefined} next */
async function show(next) {
  source = next;
  if (!next) return;
  const own = ++turn;
  element("encoder").hidden = !next.photo;
  say(`${next.name}: ${next.photo ? "encoding" : "decoding"}…`, "busy");
  try {
    const file = await next.read();
    if (own !== turn) return;
    const { png, width, height, ms } = await decodeWarm(file);
    if (own !== turn) return;
    point("ours", "src", png);
    element("view").hidden = false;
    compare(next, file);
    const size = `${bytes(file.size)} (${((8 * file.size) / (width * height)).toFixed(2)} bits a pixel)`;
    say(`${next.name}: ${width}×${height}, ${size}, decoded in ${ms.toFixed(0)} ms`, "done");
  } catch (error) {
    if (own !== turn) return;
    element("view").hidden = element("download").hidden = true;
    element("settings").textContent = "";
    say(`${next.name}: ${reason(error)}`, "failed");
  }
}

/** @param {File | undefined} file */
async function showFile(file) {
  if (!file) return;
  menu.selectedIndex = -1;
  say(`${file.name}: reading…`, "busy");
  const signature = await file
    .slice(1, 4)
    .text()
    .catch(() => "");
  if (signature === "NIC") return show({ name: file.name, read: async () => file });
  const read = async () =>
    (await decodeInWorker({ file, quality: input("quality").valueAsNumber })).file;
  show({ name: file.name, read, photo: file });
}

/** @param {string} address */
async function fetched(address) {
  const response = await fetch(address);
  if (!response.ok) throw new Error(`the server answered ${response.status}`);
  return response;
}

input("file").onchange = () => showFile(input("file").files?.[0]);
element("decoder").onchange = () => show(source);
input("quality").onchange = () => show(source);
input("quality").oninput = () => {
  element("shown-quality").textContent = input("quality").value;
};
input("zoom").onchange = () => element("view").classList.toggle("enlarged", input("zoom").checked);
input("split").oninput = () =>
  element("pictures").style.setProperty("--split", `${input("split").value}%`);
for (const type of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
  addEventListener(type, (event) => {
    event.preventDefault();
    document.documentElement.classList.toggle("dropping", type === "dragover");
    if (type === "drop") showFile(event.dataTransfer?.files[0]);
  });
}

/** @type {Sample[]} */
const samples = await fetched("samples.json").then(
  (response) => response.json(),
  () => [],
);
menu.append(...samples.map(({ name }) => new Option(name)));
menu.onchange = () => {
  const sample = samples[menu.selectedIndex];
  input("file").value = "";
  show({ name: sample.name, read: async () => (await fetched(sample.nic)).blob(), sample });
};
if (samples.length) menu.dispatchEvent(new Event("change"));
else say("Drop a photo or a .nic file. `make web-demo` adds the samples.", "done");
