"""The modal method on the reference models, by the independent score."""

from common import isolated, load, scorer, timed

import lpvtoolkit as lpv

CASES = [("synthetic80", 22), ("rotating30", 10), ("iea15mw", 44)]


def reduce(name, order):
    seconds, result = timed(lpv.reduce, load(name)[1], order=order, method="modal")
    return seconds, result.model, float(result.gap)


if __name__ == "__main__":
    score = scorer()
    for name, order in CASES:
        (seconds, model, gap), memory = isolated(reduce, name, order)
        print(f"{name} → {order}: {seconds:.1f} s, {memory:.2f} GB; stated ν-gap {gap:.4f};")
        print("   ", score.score_model(load(name)[0], model))
