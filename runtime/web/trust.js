// Trusted Types, for the addresses of our own workers.

/** @type {{ createScriptURL: (address: string) => string } | undefined} */
let policy;

/** @param {string | URL} address */
export function trusted(address) {
  const rules = { createScriptURL: String };
  try {
    policy ??= Object(globalThis).trustedTypes.createPolicy("nic", rules);
  } catch {
    policy = rules; // The browser has none, or the page allows no policy of that name.
  }
  return (policy ?? rules).createScriptURL(String(address));
}
