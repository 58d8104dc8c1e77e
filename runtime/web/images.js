// Takes each <img> whose file is a .nic, and makes it behave as the page expects of any image.
import { follow } from "./arrival.js";
import { reason } from "./errors.js";
import { standIn } from "./stand-in.js";
import { MOST_PIXELS } from "./workers.js";

const LAZY_MARGIN = "1250px";
const MARK = "#nic="; // Each blob: address ends with its file's, so a copy of it still leads there.

/**
 * `src` is the attribute as this script last left it, so any other value is the page's doing.
 * `shown` is the blob that the image has, which outlasts a change of file until the new one comes.
 * @typedef {{ url: string, isPicture: boolean }} Shown
 * @typedef {{ address: string, src: string | null, stop: AbortController, shown: Shown, done?: Promise<void> }} Taken
 * @type {WeakMap<HTMLImageElement, Taken>}
 */
const taken = new WeakMap();
/** @type {FinalizationRegistry<Shown>} */
const collected = new FinalizationRegistry(({ url }) => URL.revokeObjectURL(url));
/** @type {Map<string, Promise<Blob>>} */
const models = new Map();

/** @param {HTMLImageElement} image */
const isUnderWay = (image) =>
  taken.has(image) && /loading|partial/.test(`${image.dataset.nicState}`);

/**
 * The .nic file that a value of `src` stands for, if any.
 * @param {string} src
 */
function fileOf(src) {
  if (src.startsWith("blob:") && src.includes(MARK)) return decodeURIComponent(src.split(MARK)[1]);
  return /^[^?#]*\.nic\s*([?#]|$)/i.test(src) ? src : undefined;
}

/** @param {HTMLImageElement} image */
function release(image) {
  const before = taken.get(image);
  if (!before) return;
  before.stop.abort();
  URL.revokeObjectURL(before.shown.url);
  taken.delete(image);
  for (const name of ["nicSrc", "nicState", "nicError"]) delete image.dataset[name];
}

/**
 * After the attribute may have changed.
 * @param {HTMLImageElement} image
 */
function consider(image) {
  const src = image.getAttribute("src");
  if (taken.get(image)?.src === src) return;
  const address = fileOf(src ?? "");
  if (address) take(image, address);
  else release(image);
}

/**
 * The page hears only of the whole picture, or of its failure.
 * @param {Event} event
 */
function hush(event) {
  const image = event.target;
  if (!(image instanceof HTMLImageElement)) return;
  if (isUnderWay(image)) event.stopImmediatePropagation();
}

/**
 * @param {HTMLImageElement} image
 * @param {string} address
 */
function take(image, address) {
  const before = taken.get(image);
  before?.stop.abort();
  const shown = before?.shown ?? { url: "", isPicture: false };
  /** @type {Taken} */
  const own = { address, src: image.getAttribute("src"), stop: new AbortController(), shown };
  taken.set(image, own);
  if (!before) collected.register(image, shown);
  for (const kind of ["load", "error"]) image.addEventListener(kind, hush, true);
  Object.assign(image.dataset, { nicSrc: address, nicState: "loading" });
  delete image.dataset.nicError;

  /** @type {(source: Blob | string, state: string) => void} */
  function show(source, state) {
    if (own.stop.signal.aborted || image.getAttribute("src") !== own.src) return;
    const last = shown.url;
    if (typeof source !== "string") shown.url = URL.createObjectURL(source);
    own.src = typeof source === "string" ? source : shown.url + MARK + encodeURIComponent(address);
    image.setAttribute("src", own.src);
    if (last !== shown.url) URL.revokeObjectURL(last);
    if (state !== "loading") shown.isPicture = state !== "error";
    image.dataset.nicState = state;
  }

  // Left to itself, the browser would show the file as broken, and the page would collapse.
  if (own.src !== null && fileOf(own.src) && own.src !== before?.src) {
    const [width, height] = ["width", "height"].map(
      (name) => Number(image.getAttribute(name)) || 0,
    );
    show(shown.isPicture && before?.src ? before.src : standIn({ width, height }), "loading");
  }
  own.done = load(image, own, show);
}

/**
 * @param {HTMLImageElement} image
 * @param {Taken} own
 * @param {(source: Blob | string, state: string) => void} show
 */
async function load(image, { address, shown, stop: { signal } }, show) {
  const keepsTheOld = shown.isPicture;
  try {
    await undefined; // A script may set the other attributes after `src`.
    if (image.loading === "lazy") await nearView(image);
    const credentials = image.crossOrigin === "use-credentials" ? "include" : "same-origin";
    const referrerPolicy = /** @type {ReferrerPolicy} */ (image.referrerPolicy);
    const request = new Request(address, { signal, credentials, referrerPolicy });
    const { nicDecoder: decoder, nicModel, nicMaxPixels } = image.dataset;
    const model = nicModel ? await fetchModel(nicModel) : undefined;
    const picture = await follow(
      request,
      { decoder, model, maxPixels: Number(nicMaxPixels) || MOST_PIXELS },
      (png) => keepsTheOld || show(png, "partial"),
      (header) => keepsTheOld || show(standIn(header), header.preview ? "partial" : "loading"),
    );
    show(picture, "complete");
  } catch (error) {
    if (signal.aborted) return;
    console.error("nic: %s: %s", address, reason(error));
    image.dataset.nicError = reason(error);
    show(address, "error"); // It now fails as any image does, with its alt text and its event.
  }
}

/** @param {Element} element */
function nearView(element) {
  return new Promise((resolve) => {
    const observer = new IntersectionObserver(
      (entries) => {
        if (entries.some((entry) => entry.isIntersecting)) resolve(observer.disconnect());
      },
      { rootMargin: LAZY_MARGIN },
    );
    observer.observe(element);
  });
}

/** @param {string} address */
function fetchModel(address) {
  const model =
    models.get(address) ??
    fetch(address).then((response) => {
      if (!response.ok) throw new Error(`the server answered ${response.status} for ${address}`);
      return response.blob();
    });
  models.set(address, model);
  model.catch(() => models.delete(address));
  return model;
}

/** @param {Node} node */
function search(node) {
  if (node instanceof HTMLImageElement) consider(node);
  else if (node instanceof Element) node.querySelectorAll("img").forEach(consider);
}

/** An image that is in no document tells no observer, so its own members do that. */
function extendImages() {
  const { prototype } = HTMLImageElement;
  const { src, complete, decode } = /** @type {any} */ (
    Object.getOwnPropertyDescriptors(prototype)
  );
  /** @type {PropertyDescriptorMap & ThisType<HTMLImageElement>} */
  const members = {
    src: {
      get() {
        const own = taken.get(this);
        const isOurs = own && own.src === this.getAttribute("src");
        return isOurs ? new URL(own.address, this.baseURI).href : src.get.call(this);
      },
      set(value) {
        const address = fileOf(String(value));
        if (address) return take(this, address);
        src.set.call(this, value);
        release(this);
      },
    },
    complete: {
      get() {
        return !isUnderWay(this) && complete.get.call(this);
      },
    },
    decode: {
      async value() {
        consider(this);
        await taken.get(this)?.done;
        return decode.value.call(this);
      },
    },
  };
  Object.defineProperties(prototype, members);
}

export function watchImages() {
  extendImages();
  for (const kind of ["load", "error"]) document.addEventListener(kind, hush, true);
  new MutationObserver((changes) => {
    for (const change of changes) {
      if (change.type === "attributes") search(change.target);
      change.addedNodes.forEach(search);
    }
  }).observe(document, { subtree: true, childList: true, attributeFilter: ["src"] });
  search(document.documentElement);
}
