// In a service worker: answers each request for a .nic picture with a PNG, wherever a page uses it.
import { reason } from "./errors.js";
import { forImg } from "./for-img.js";
import { MOST_PIXELS } from "./workers.js";

const scope = Object(globalThis);
/** @type {Promise<unknown>} Pictures are decoded one at a time, which bounds the memory. */
let turn = Promise.resolve();

/** @param {Request} request */
async function answer({ url, referrerPolicy }) {
  try {
    const response = await fetch(url, { referrerPolicy });
    if (!response.ok) return response;
    const bytes = await response.arrayBuffer();
    const shown = turn.then(() => forImg(bytes, { maxPixels: MOST_PIXELS }));
    turn = shown.catch(() => {});
    return new Response((await shown).png);
  } catch (error) {
    console.error("nic: %s: %s", url, reason(error));
    return Response.error();
  }
}

scope.addEventListener("install", () => scope.skipWaiting());
scope.addEventListener("activate", (/** @type {any} */ event) =>
  event.waitUntil(scope.clients.claim()),
);
scope.addEventListener("fetch", (/** @type {any} */ event) => {
  const { destination, url } = event.request;
  if (destination === "image" && /\.nic$/i.test(new URL(url).pathname))
    event.respondWith(answer(event.request));
});
