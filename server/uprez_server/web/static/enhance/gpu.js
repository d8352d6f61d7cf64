// The part of the page that only enhancement needs.

import { Models } from "./models.js";
import { Renderer } from "./renderer.js";

export const gpuParts = { Models, Renderer };
