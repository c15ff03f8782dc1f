"""Reduce the paper's 80-state benchmark, print the summary and save the figures.

Usage: python tutorials/demo.py [FOLDER]
"""

import sys
from pathlib import Path

import lpvtoolkit as lpv

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)

G = lpv.examples.benchmark(seed=0)
result = lpv.reduce(G, order=22, method="modal")
print(result, end="\n\n")

modal = lpv.ModalTransform(G)
clusters = lpv.ModeClusterer(modal, max_size=20)
balancer = lpv.LPVBalancer(clusters.subsystems[0])
print(modal, modal.smoothness, clusters, balancer, sep="\n")

pictures = {"poles": modal, "dendrogram": clusters, "singular_values": balancer, "gap": result}
for name, subject in pictures.items():
    subject.plot().figure.savefig(folder / f"{name}.png", dpi=120)
print(f"\nThe figures are in {folder}.")
