import runpy
from pathlib import Path

import pytest

import inference
from inference.options import Options
from inference.specify.combinations import COMMON_OPTIONS, MODELS, reason_for

DOCS = Path(__file__).parents[3] / "docs"


def test_every_gap_has_a_reason():
    gaps = [
        (option, model, method)
        for model, methods in MODELS.items()
        for method, honoured in methods.items()
        for option in Options.model_fields.keys() - COMMON_OPTIONS - honoured
    ]
    assert gaps and all(reason_for(*gap) for gap in gaps)


def test_a_refusal_gives_the_reason_and_a_way_out_before_the_table_is_read():
    with pytest.raises(inference.InputError, match=r"--ordinal does not apply.*no closed form.*use --method mcmc"):
        inference.fit("absent.csv", group="g", ordinal="all")


def test_the_manuals_table_is_the_codes():
    page = runpy.run_path(str(DOCS / "combinations.py"))["page"]()
    assert (DOCS / "combinations.md").read_text(encoding="utf-8") == page, "run make docs"
