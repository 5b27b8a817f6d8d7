"""A parameter may be called anything, also what the library calls its own fields."""

import dataclasses

import numpy as np
import pytest
import pyvista

import fenics_inverse as fi

FIELDS = ["k", "true_k", "deviation_k", "material", "a/b", "data", "cost in $ and $^"]


def test_every_name_keeps_its_values_in_reports_and_saved_results(tmp_path):
    V = fi.box([0], [1], [4]).space("P", 1)
    values = {name: fi.interpolate(number, V) for number, name in enumerate(FIELDS, 1)}
    values["probability_background"] = np.array([9.0])
    half = fi.interpolate(0.5, V)
    result = dataclasses.replace(
        fi.reconstruct(*fi.toy_problem()),
        values=values,
        units=dict.fromkeys(values, ""),
        settings={"method": "none", "findings": {"materials": {"background": 1.0, "hot": 2.0}}},
        uncertainty={"kind": "laplace", "deviations": dict.fromkeys(FIELDS, half)},
        segmentation={"labels": half, "probabilities": {"background": half, "hot": half}},
    )
    fi.save_result(result, tmp_path / "result.h5")
    summary = fi.write_report(fi.load_result(tmp_path / "result.h5"), tmp_path, truth={"k": 4.0})
    written = pyvista.read(tmp_path / "result.vtu").point_data
    assert [written[name][0] for name in FIELDS] == pytest.approx(range(1, 8))
    assert [written[n][0] for n in ("true_k_", "deviation_k_", "material_")] == [4, 0.5, 0.5]
    assert summary["relative_error"] == {"k": 0.75}
    assert summary["values"] == {"probability_background": [9.0]}
