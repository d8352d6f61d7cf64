// Prints what the page's policy answers to each test vector: node policy_vectors.mjs POLICY.js VECTORS.json

import { readFileSync } from "node:fs";

const [source, vectors] = process.argv.slice(2).map((path) => readFileSync(path, "utf8"));
const policy = await import(`data:text/javascript,${encodeURIComponent(source)}`);
const { titles, choices, pictures } = JSON.parse(vectors);

function answer({ title, index, hasHints, isEnhanced, downloads, download, ...situation }) {
  const { rungs, durationsS, sourceSide } = titles[title];
  const next = { index, durationsS: durationsS.slice(index, index + 5), lastRung: situation.lastRung, isEnhanced };
  const state = {
    ...policy.lookAhead(hasHints ? rungs : rungs.map((rung) => ({ ...rung, hints: undefined })), next),
    ...situation,
    sourceSide,
    capacityS: Math.max(30, 2.5 * Math.max(...durationsS)),
    remainingS: durationsS.slice(index).reduce((sum, each) => sum + each),
    downloads: downloads.map(([bytes, durationS]) => ({ bytes, durationS })),
  };
  const [rung, bytes, durationS, bufferS] = download;
  const fallback = policy.fallbackRung(state, rung, { bytes, durationS }, state.sizesBytes[0][rung], bufferS);
  return [policy.chooseRung(state), policy.ceiling(state), fallback];
}

console.log(JSON.stringify([...choices.map(answer), ...pictures.map(policy.wantsPicture)]));
