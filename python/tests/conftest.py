import json
import os
from pathlib import Path

import pytest
from celery_pool import provenance

VECTORS = Path(__file__).parents[2] / "test/vectors"


def vectors(name):
    return json.loads((VECTORS / f"{name}.json").read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def clean_process(monkeypatch):
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(provenance, "_weakest", provenance.Provenance.VERIFIED)
