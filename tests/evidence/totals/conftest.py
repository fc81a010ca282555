import numpy as np
import pytest

from pdi.privacy import noise


@pytest.fixture
def seeded_noise(monkeypatch):
    """OpenDP cannot be seeded. This stands in for it where a test is about accuracy."""
    random = np.random.default_rng(0)

    def released(budget, exact, sensitivity, rho):
        return exact + np.rint(random.normal(0, sensitivity * noise.deviation(rho), len(exact)))

    def common_labels(budget, counts, rho, delta):
        passed = {label: n for label, n in counts.items() if n > 6 * noise.deviation(rho) + 1}
        return dict(sorted(passed.items(), key=lambda item: -item[1]))

    monkeypatch.setattr(noise.Budget, "_released", released)
    monkeypatch.setattr(noise.Budget, "common_labels", common_labels)
