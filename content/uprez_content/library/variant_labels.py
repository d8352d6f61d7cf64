"""What a visitor is told of a title's streams, by the name of each one's folder."""

LABELS = {"": "Adaptive", "roi": "For detectors", "face": "Face", "hiding": "Hiding"}
BROWSER_NOTES = {
    "face": "A browser does not run this variant's face model. The desktop player does.",
    "hiding": "This hiding variant is in uprez's own codec, which browsers cannot decode. The desktop player plays it.",
}
