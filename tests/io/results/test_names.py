"""A parameter may be called anything, also what the library calls its own fields."""

import dataclasses
import io
import json
from collections import Counter
from xml.etree import ElementTree

import matplotlib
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


LABELS = ["truth", "sample 1", "deviation", "_old", 0.01, "0.01", r"$\textmu$ <&> 5 % \"é/'"]


def texts(figure):
    """As a reader sees them."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.StringIO(), format="svg")
    return [node.text for node in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")]


@pytest.mark.parametrize("dim", [1, 2])
def test_every_title_is_shown_as_given_beside_the_truth(dim):
    V = fi.box([0] * dim, [1] * dim, [2] * dim).space("P", 1)
    fields = {label: fi.interpolate(number, V) for number, label in enumerate(LABELS)}
    shown = texts(fi.plot(fields, truth=9.0, length_unit=LABELS[-1], title=0, show=False))
    assert not Counter(["truth", *map(str, LABELS), f"x [{LABELS[-1]}]", "0"]) - Counter(shown)


def test_every_run_is_in_the_legend_and_keeps_its_colour():
    runs = dict.fromkeys(LABELS, fi.reconstruct(*fi.toy_problem()))
    figure = fi.plot_convergence(runs, errors={"_old": [0.5]}, show=False)
    assert not Counter(map(str, LABELS)) - Counter(texts(figure))
    assert figure.axes[3].lines[0].get_color() == figure.axes[0].lines[3].get_color()


def test_names_stay_text_in_a_report_and_a_notebook(tmp_path):
    name, result = LABELS[-1], fi.reconstruct(*fi.toy_problem())
    result = dataclasses.replace(result, values={name: result["f"]}, units={name: "$/m²$"})
    summary = fi.write_report(result, tmp_path, extra={"converged": "mine"}, save=True)
    assert (summary["converged"], summary["converged_"]) == (True, "mine")
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert list(pyvista.read(tmp_path / "result.vtu").point_data) == [name]
    assert fi.load_result(tmp_path / "result.h5").units == {name: "$/m²$"}
    table = ElementTree.fromstring(result._repr_html_().replace("<br>", " "))
    assert "".join(table.find(".//td").itertext()) == name
    assert max(piece.count("$") for piece in table.itertext()) == 1
