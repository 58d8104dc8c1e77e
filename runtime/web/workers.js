// A few workers that take files in turn, so that the page's own thread never decodes.
import { NicError } from "./errors.js";

const MOST_WORKERS = Math.min(navigator.hardwareConcurrency || 2, 4);

/**
 * With a quality, a job's file is a photo, which is encoded first.
 * @typedef {{ file: Blob, decoder?: string, partial?: boolean, model?: Blob, quality?: number }} Job
 * @typedef {{ file: Blob, png: Blob, width: number, height: number, ms: number }} Result
 */

/** @type {Worker[]} */
const idle = [];
/** @type {(() => void)[]} */
const waiting = [];
let busy = 0;

/**
 * @param {Job} job
 * @param {AbortSignal} [signal] A job that is given up while it waits is not decoded.
 * @returns {Promise<Result>}
 */
export async function decodeInWorker(job, signal) {
  if (busy < MOST_WORKERS) busy++;
  else await new Promise((resume) => waiting.push(() => resume(undefined)));
  try {
    signal?.throwIfAborted();
    return await ask(job);
  } finally {
    const next = waiting.shift();
    if (next) next();
    else busy--;
  }
}

/**
 * @param {Job} job
 * @returns {Promise<Result>}
 */
function ask(job) {
  const worker =
    idle.pop() ?? new Worker(new URL("./worker.js", import.meta.url), { type: "module" });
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
