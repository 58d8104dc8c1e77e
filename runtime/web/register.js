// The page's side of the service worker, which its script tag names with data-nic-service-worker.
import { reason } from "./errors.js";
import { trusted } from "./trust.js";

const MENTION = /\.nic\b/i;

/** Returns whether it already answers this page's requests. */
export function startServiceWorker() {
  const name = document
    .querySelector("[data-nic-service-worker]")
    ?.getAttribute("data-nic-service-worker");
  const { serviceWorker } = navigator;
  if (!name || !serviceWorker) return false;
  const address = new URL(name, document.baseURI).href;
  if (serviceWorker.controller?.scriptURL === address) return true;
  serviceWorker.addEventListener("controllerchange", askAgain, { once: true });
  serviceWorker
    .register(trusted(address), { type: "module" })
    .catch((error) => console.error("nic: %s: %s", address, reason(error)));
  return false;
}

/** For what the page asked before there was a worker. A value that is set anew is fetched anew. */
function askAgain() {
  if (document.readyState === "loading")
    return document.addEventListener("DOMContentLoaded", askAgain);
  for (const element of document.querySelectorAll("[srcset]")) {
    const value = element.getAttribute("srcset") ?? "";
    if (MENTION.test(value)) element.setAttribute("srcset", value);
  }
  for (const element of document.querySelectorAll("[style]")) renew(Object(element));
  for (const sheet of document.styleSheets) renew(Object(sheet));
}

/** @param {{ style?: CSSStyleDeclaration, cssRules?: CSSRuleList, href?: string | null }} holder */
function renew(holder) {
  const base = Object(holder).parentStyleSheet?.href ?? document.baseURI;
  if (holder.href && new URL(holder.href, base).origin !== location.origin) return; // Unreadable.
  const { style } = holder;
  for (const name of style ? [...style] : []) {
    const [value, priority] = [style?.getPropertyValue(name), style?.getPropertyPriority(name)];
    if (!value || !MENTION.test(value)) continue;
    style?.removeProperty(name);
    style?.setProperty(name, value, priority);
  }
  for (const rule of holder.cssRules ?? []) renew(Object(rule));
}
