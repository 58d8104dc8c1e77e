// Fetches a file, and gives the pictures of its beginnings while the rest is on its way.
import { NicError } from "./errors.js";
import { peek } from "./header.js";
import { decodeInWorker, MOST_PIXELS } from "./workers.js";

const PATIENCE_MS = 150; // A file that is whole by then is decoded only once.
const SIGNATURE = "137,78,73,67";

/**
 * @param {Request} request Its signal stops the work.
 * @param {Omit<import("./workers.js").Job, "file">} options
 * @param {(png: Blob) => void} show Gets each early picture.
 * @param {(header: NonNullable<ReturnType<typeof peek>>) => void} [begin] Comes before those.
 * @returns {Promise<Blob>} The last picture.
 */
export async function follow(request, options, show, begin) {
  const response = await fetch(request);
  if (!response.ok || !response.body) throw new Error(`the server answered ${response.status}`);
  /** @type {Uint8Array<ArrayBuffer>[]} */
  const pieces = [];
  const ended = new AbortController();
  /** @type {number | undefined} */
  let pixels;
  let [size, peeked] = [0, 0];

  /** Each try is at twice the bytes of the last, as a header may be long. */
  async function lookAtHeader() {
    if (pixels !== undefined || size < 2 * peeked) return;
    peeked = size;
    const header = peek(new Uint8Array(await new Blob(pieces).arrayBuffer()));
    if (!header) return;
    pixels = header.width * header.height;
    if (pixels > (options.maxPixels ?? Infinity)) {
      const cause = `the picture is ${header.width}x${header.height}, over ${options.maxPixels} pixels`;
      throw new NicError("TOO_LARGE", `${cause}; data-nic-max-pixels raises that limit`);
    }
    if (!header.isAlone) pixels = MOST_PIXELS; // It may have many frames.
    begin?.(header);
  }

  async function preview() {
    let seen = 0;
    let pause = PATIENCE_MS;
    for (;;) {
      await new Promise((resume) => setTimeout(resume, pause));
      if (ended.signal.aborted) return;
      if (seen === pieces.length) continue;
      seen = pieces.length;
      const job = { ...options, pixels, file: new Blob(pieces), partial: true };
      // Too little may have come. Any other fault shows when the whole file is decoded.
      const early = await decodeInWorker(job, ended.signal).catch(() => undefined);
      if (early && !finished) show(early.png);
      pause = Math.max(PATIENCE_MS, Math.min(early?.ms ?? 0, 1000));
    }
  }

  let finished = false;
  const reader = response.body.getReader();
  preview();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      pieces.push(next.value);
      size += next.value.length;
      // Something else is not downloaded to its end. The decoder says what it is.
      if (pieces[0].length >= 4 && pieces[0].subarray(0, 4).join() !== SIGNATURE) break;
      await lookAtHeader();
    }
    ended.abort();
    return (await decodeInWorker({ ...options, pixels, file: new Blob(pieces) }, request.signal))
      .png;
  } finally {
    reader.cancel().catch(() => {});
    ended.abort();
    finished = true;
  }
}
