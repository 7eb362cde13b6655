"""Generate labelled frames, train a ridge regression on them, and score it on the frames that were held out.

python examples/train_regressor.py [STORE]
"""

import sys

import numpy as np

import wavesim as ws


def features_and_states(samples: ws.Samples) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's column sums, and its density matrix."""
    rows = [(sample["counts"].sum(axis=0), sample["rho_real"] + 1j * sample["rho_imag"]) for sample in samples]  # type: ignore[attr-defined]
    return np.array([row[0] for row in rows], float), np.array([row[1] for row in rows])


def main(store: str, count: int = 400) -> float:
    bench = ws.load("qsi_sagnac").set({"camera.pixels": [128, 32], "camera.pitch": ["30 um", "120 um"]})
    # A linear model needs the fringes to stay put, so only errors that do not move them are drawn.
    faults = {"laser.power": {"normal": "0.5 nW"}, "sigma_x.retardance_error": {"normal": "1 deg"}}
    ws.Bench(bench.parts, bench.analysis, tolerance={"fields": faults}).dataset(
        store, count, seed=1, states="hilbert_schmidt", test_share=0.2
    )

    (train, targets), (test, truths) = (features_and_states(ws.Samples(store, split)) for split in ("train", "test"))
    mean, scale = train.mean(axis=0), train.std()
    x = (train - mean) / scale
    weights = np.linalg.solve(x.T @ x + 0.1 * np.eye(x.shape[1]), x.T @ (targets - targets.mean(axis=0)).reshape(-1, 4))
    guesses = ((test - mean) / scale @ weights).reshape(-1, 2, 2) + targets.mean(axis=0)
    fidelity = np.mean(
        [
            ws.reconstruct.fidelity(ws.reconstruct.nearest_state(guess), truth)
            for guess, truth in zip(guesses, truths, strict=True)
        ]
    )
    print(f"Trained on {len(train)} frames. Mean fidelity on {len(test)} others: {fidelity:.4f}")
    return float(fidelity)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "results/regressor.zarr")
