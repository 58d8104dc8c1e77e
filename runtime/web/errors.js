/** The names of `nic_status` in nic.h, in its order. */
export const STATUSES = /** @type {const} */ ([
  "OK",
  "NOT_NIC",
  "NEWER_FORMAT",
  "CUT_SHORT",
  "DAMAGED",
  "TOO_LARGE",
  "WRONG_MODEL",
  "BAD_MODEL",
  "UNSUPPORTED",
  "BAD_ARGUMENT",
  "OUT_OF_MEMORY",
  "TOO_FEW_BYTES",
]);

/** Why a file could not be decoded, or a picture encoded. The message gives the cause in words. */
export class NicError extends Error {
  /**
   * @param {Exclude<(typeof STATUSES)[number], "OK"> | "NOT_LOADED"} code
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.name = "NicError";
    /** The kind of fault. NOT_LOADED means that a part of the decoder could not be fetched. */
    this.code = code;
  }
}

/** @param {unknown} error */
export function reason(error) {
  return error instanceof Error ? error.message : String(error);
}
