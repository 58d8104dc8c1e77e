// With this on a page, <img src="photo.nic"> shows its picture. Where there is no page, it is idle.
import { watchImages } from "./images.js";
import { startServiceWorker } from "./register.js";

if (globalThis.document && !startServiceWorker()) watchImages();
