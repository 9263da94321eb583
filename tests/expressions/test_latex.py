"""A formula is typeset as it was written, with the brackets that its meaning needs."""

import pytest

import prsav
from prsav.expressions.latex import Latex


def plain(text):
    return text.replace(r"\left", "").replace(r"\right", "").replace(r"\,", " ")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("kappa/2*grad2(c)", r"\frac{\kappa}{2} |\nabla c|^2"),
        ("a - (b - c) - -d", "a - (b - c) - (-d)"),
        ("-(a + b)*c^2", "-(a + b) c^{2}"),
        ("a*-b", "a (-b)"),
        ("(-a)^2 + (a*b)^2 + (a/b)^2", r"(-a)^{2} + (a b)^{2} + (\frac{a}{b})^{2}"),
        ("a/(b*c)/d", r"\frac{\frac{a}{b c}}{d}"),
        ("2*3*(1/2)", r"2 \cdot 3 \cdot \frac{1}{2}"),
        ("lap(u)^2 + grad2(u)^2", r"(\nabla^2 u)^{2} + (|\nabla u|^2)^{2}"),
        ("dx(u)*v + v*dx(u*v)", r"(\partial_x u) v + v \partial_x (u v)"),
        ("div(D*grad(u))", r"\nabla\cdot (D \nabla u)"),
        ("sum(g^2)^2 - sum(g + 1)", r"(\sum_i g_{i}^{2})^{2} - \sum_i (g_{i} + 1)"),
        ("lambda*c_alpha*b0*log_m_fe", r"\lambda c_{\alpha} b_{0} \mathrm{log}_{\mathrm{m\_fe}}"),
        ("1.5e-9*x + 1e20^2", r"1.5 \times 10^{-9} x + (10^{20})^{2}"),
        ("load*(0 < t <= 6 and not x)", r"\mathrm{load} [[0 < t \le 6] \land [\lnot x]]"),
        ("sigma/k2 + k2^3", r"\frac{\sigma}{k^2} + (k^2)^{3}"),
        ("+".join("a" * 900), " + ".join("a" * 900)),
    ],
    ids=lambda text: text[:30],
)
def test_a_formula(formula, expected):
    assert plain(Latex(families=["g"])(formula)) == expected


def test_a_model_shows_its_definitions_and_both_sides_of_its_matrix():
    fields = {"a": prsav.Field("conserved", {"a": 2, "b": "-a*b"}), "b": prsav.Field("conserved", 3, source="-b")}
    text = plain(prsav.Custom("h + b^2", fields, definitions={"unused": "x", "g": "a", "h": "g^2"})._repr_latex_())
    assert r"E &= \int [h + b^{2}] dV" in text and r"g &= a \\ h &= g^{2}" in text and "unused" not in text
    rate_of_b = text.partition(r"\frac{\partial b}{\partial t} &= ")[2].partition(r" \\")[0]
    terms = r"\nabla\cdot((-a b) \nabla \frac{\delta E}{\delta a})", r"\nabla\cdot(3 \nabla \frac{\delta E}{\delta b})"
    assert rate_of_b == " + ".join(terms) + " - b"


def test_a_long_sum_is_broken_between_its_terms():
    formula = " - ".join(f"(a + {i})^2" for i in range(30))
    lines = Latex().lines(formula)
    assert 3 < len(lines) < 8 and " ".join(lines) == Latex()(formula)


@pytest.mark.parametrize(("mobility", "shown"), [(1, ""), ("1.0", ""), ("10", "10 "), (10, "10 ")])
def test_only_a_mobility_of_one_is_left_out(mobility, shown):
    text = plain(prsav.Custom("u^2", {"u": prsav.Field("nonconserved", mobility)})._repr_latex_())
    assert rf"&= -{shown}\frac{{\delta E}}{{\delta u}}" in text
