"""The 80 COCO classes, in the order that YOLO models use."""

from collections.abc import Iterable

from uprez_content.system.errors import InputError

_NAMES = """person, bicycle, car, motorcycle, airplane, bus, train, truck, boat, traffic light, fire hydrant, stop sign,
parking meter, bench, bird, cat, dog, horse, sheep, cow, elephant, bear, zebra, giraffe, backpack, umbrella, handbag,
tie, suitcase, frisbee, skis, snowboard, sports ball, kite, baseball bat, baseball glove, skateboard, surfboard,
tennis racket, bottle, wine glass, cup, fork, knife, spoon, bowl, banana, apple, sandwich, orange, broccoli, carrot,
hot dog, pizza, donut, cake, chair, couch, potted plant, bed, dining table, toilet, tv, laptop, mouse, remote,
keyboard, cell phone, microwave, oven, toaster, sink, refrigerator, book, clock, vase, scissors, teddy bear,
hair drier, toothbrush"""
NAMES = tuple(name.strip() for name in _NAMES.split(","))


def class_numbers(names: Iterable[str]) -> list[int]:
    wanted = [name.strip().lower().replace("_", " ") for name in names if name.strip()]
    for name in wanted:
        if name not in NAMES:
            raise InputError(f"there is no class named {name!r}; choose from {', '.join(NAMES)}")
    return sorted({NAMES.index(name) for name in wanted})
