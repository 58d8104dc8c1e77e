// A few workers that take files in turn, so that the page's own thread never decodes.
import { NicError } from "./errors.js";
import { trusted } from "./trust.js";

const MOST_WORKERS = Math.min(globalThis.navigator?.hardwareConcurrency || 2, 4);
/** Of one picture by default, and of all that are being decoded. Each takes about 15 bytes. */
export const MOST_PIXELS = 25_000_000;

/**
 * With a quality, a job's file is a photo, which is encoded first. One whose `pixels` are not known
 * runs alone.
 * @typedef {{ file: Blob, pixels?: number, maxPixels?: number, decoder?: string, partial?: boolean, model?: Blob, quality?: number }} Job
 * @typedef {{ file: Blob, png: Blob, width: number, height: number, ms: number }} Result
 */

/** @type {Worker[]} */
const idle = [];
/** @type {{ pixels: number, start: () => void }[]} */
const waiting = [];
const running = { jobs: 0, pixels: 0 };

function startWhatFits() {
  const fits = (/** @type {number} */ pixels) =>
    !running.jobs || (running.jobs < MOST_WORKERS && running.pixels + pixels <= MOST_PIXELS);
  while (waiting.length && fits(waiting[0].pixels)) {
    running.jobs++;
    running.pixels += waiting[0].pixels;
    waiting.shift()?.start();
  }
}

/**
 * @param {Job} job
 * @param {AbortSignal} [signal] A job that is given up while it waits is not decoded.
 * @returns {Promise<Result>}
 */
export async function decodeInWorker(job, signal) {
  const { pixels = MOST_PIXELS } = job;
  await new Promise((resume) => {
    waiting.push({ pixels, start: () => resume(undefined) });
    startWhatFits();
  });
  try {
    signal?.throwIfAborted();
    return await ask(job);
  } finally {
    running.jobs--;
    running.pixels -= pixels;
    startWhatFits();
  }
}

/** A bundler finds the worker by this very call, so the policy comes in by way of the class. */
function newWorker() {
  const Plain = Worker;
  globalThis.Worker = class extends Plain {
    /** @param {[string | URL, WorkerOptions?]} given */
    constructor(...[address, options]) {
      super(trusted(address), options);
    }
  };
  try {
    return new Worker(new URL("./worker.js", import.meta.url), { type: "module" });
  } finally {
    globalThis.Worker = Plain;
  }
}

/**
 * @param {Job} job
 * @returns {Promise<Result>}
 */
function ask(job) {
  const worker = idle.pop() ?? newWorker();
  return new Promise((resolve, reject) => {
    worker.onmessage = ({ data }) => {
      idle.push(worker);
      if ("error" in data)
        reject(data.code ? new NicError(data.code, data.error) : new Error(data.error));
      else resolve(data);
    };
    worker.onerror = (event) => {
      worker.terminate();
      reject(new Error(`the worker failed: ${event.message || "its script did not load"}`));
    };
    worker.postMessage(job);
  });
}
