"""Theorems whose objective is a weighted sum of measures of the ceded and the retained loss."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._atoms import linear_terms
from cvxre._checks import Array
from cvxre.analytic import classical, liang_guo
from cvxre.analytic.optimum import Optimum
from cvxre.contract import Contract
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.task import Task
from cvxre.losses.base import Distribution
from cvxre.losses.compound import Compound
from cvxre.losses.parametric import Parametric
from cvxre.measures.moments import Deviation, Mean, Variance
from cvxre.measures.node import Measure
from cvxre.measures.premiums import UtilityLoading
from cvxre.measures.tail import Distorted, ValueAtRisk
from cvxre.measures.utility import Entropic
from cvxre.treaties.free_form import FreeOffer
from cvxre.treaties.quota_share import ShareOffer

_SIDES = {(0, 1): "ceded", (1, -1): "retained"}


class _Sum(NamedTuple):
    """constant + price * E[ceded in a year] + weighted rules of each side's annual total."""

    constant: float
    price: float
    terms: dict[str, list[tuple[float, Any]]]

    def shape(self) -> tuple[list[type], list[type]]:
        retained, ceded = ([type(rule) for _, rule in self.terms[side]] for side in ("retained", "ceded"))
        return retained, ceded


def _terms(expression: cp.Expression) -> list[tuple[float, cp.Expression]]:
    return linear_terms(expression, descend=lambda node: not node.is_constant())


def _as_sum(expression: cp.Expression, point: Point) -> _Sum | None:
    """For a single line. None if the expression has any other form."""
    loss = point.basis.loss
    if not isinstance(loss, Distribution | Compound) or expression.size != 1:
        return None
    claims = loss.count.mean if isinstance(loss, Compound) else 1.0
    constant, price = 0.0, 0.0
    weights: dict[tuple[str, type, Any], float] = defaultdict(float)
    rules = {}
    for weight, node in _terms(expression):
        if node.is_constant() or not weight:
            constant += weight and weight * point.number(node)
            continue
        if not isinstance(node, Measure):
            return None
        rule, (gross, ceded) = node.rule, node.terms.by_line([None])[None]
        if isinstance(rule, Mean):
            weight /= claims if node.terms.per_claim else 1.0
            constant += gross and weight * gross * claims * loss.claim_size(None).moment(1)
            price += weight * ceded
        elif (gross, ceded) in _SIDES and not (node.terms.per_claim and isinstance(loss, Compound)):
            key = (
                _SIDES[int(gross), int(ceded)],
                type(rule),
                tuple(point.number(s) for s in node.settings) or id(rule),
            )
            weights[key] += weight
            rules[key] = rule
        else:
            return None
    terms = {side: [(w, rules[key]) for key, w in weights.items() if key[0] == side and w] for side in _SIDES.values()}
    return _Sum(constant, price, terms)


def _rescaled(optimum: Optimum, factor: float, constant: float) -> Optimum:
    return replace(optimum, objective=factor * optimum.objective + constant)


def liang_and_guo(task: Task, point: Point) -> Optimum | None:
    loss, cost = task.offer.loss, _as_sum(task.cost, point)
    if cost is None or task.rows or not isinstance(task.offer, ShareOffer) or not isinstance(loss, Distribution):
        return None
    retained, ceded = cost.shape()
    if len(ceded) != 1 or not retained or len(set(retained)) < len(retained) or set(retained) - {ValueAtRisk, Entropic}:
        return None
    own = {type(rule): (weight, rule) for weight, rule in cost.terms["retained"]}
    (on_var, var), (on_utility, utility) = own.get(ValueAtRisk, (0.0, None)), own.get(Entropic, (0.0, None))
    (weight, rule), total = cost.terms["ceded"][0], on_var + on_utility
    if isinstance(rule, Entropic):
        principle, parameter, paid = "exponential", rule.aversion, [weight, total + cost.price]
    elif isinstance(rule, UtilityLoading):
        principle, parameter, paid = "quadratic_utility", rule.c, [weight, cost.price]
    else:
        principle, parameter, paid = "variance", weight / total, [cost.price]
    if min(on_var, on_utility) < 0 or not np.allclose(paid, total, 1e-12, 0):
        return None
    if principle == "variance" and not isinstance(rule, Variance):
        return None
    level, beta = var.level if var else 0.5, utility.aversion if utility else 1.0
    factor = on_var + on_utility / beta
    if principle == "variance" and isinstance(loss, Parametric) and loss.normal is not None:
        lemma = "4.3" if var and utility else "4.1" if var else "4.2"
        optimum = liang_guo.of_normal(lemma, *loss.normal, parameter, level, beta, on_var / factor)
    else:
        optimum = liang_guo.theorem_3_4(loss, principle, parameter, level, beta, on_var / factor)
    return _rescaled(optimum, factor, cost.constant)


def borch(task: Task, point: Point) -> Optimum | None:
    loss, cost = task.offer.loss, _as_sum(task.cost, point)
    if cost is None or task.rows or cost.price or cost.shape() != ([Entropic], [Entropic]):
        return None
    ((weight, own),), ((other_weight, other),) = cost.terms["retained"], cost.terms["ceded"]
    signed = getattr(task.offer, "admissible", "signed") == "signed"
    if not math.isclose(weight, other_weight, rel_tol=1e-12) or (signed and isinstance(loss, Compound)):
        return None
    optimum = classical.borch(loss.claim_size(None), own.aversion, other.aversion, getattr(loss, "count", None))
    return _rescaled(optimum, weight, cost.constant)


def arrow(task: Task, point: Point) -> Optimum | None:
    offer, cost = task.offer, _as_sum(task.cost, point)
    if cost is None or cost.shape() != ([Entropic], []) or not isinstance(offer, FreeOffer):
        return None
    ((weight, rule),) = cost.terms["retained"]
    if offer.admissible == "signed" or cost.price < weight:
        return None
    budget = math.inf
    for row in task.rows:
        limit = _as_sum(row.excess, point)
        if limit is None or row.equality or limit.shape() != ([], []) or limit.price <= 0:
            return None
        budget = min(budget, -limit.constant / limit.price * cost.price / weight)
    claim, count = offer.loss.claim_size(None), getattr(offer.loss, "count", None)
    return _rescaled(
        classical.arrow(claim, cost.price / weight - 1, rule.aversion, count, budget), weight, cost.constant
    )


def slices(task: Task, point: Point) -> Optimum | None:
    offer, cost = task.offer, _as_sum(task.cost, point)
    if cost is None or task.rows or not isinstance(offer, FreeOffer) or offer.admissible != "monotone":
        return None
    rules = [rule for side in cost.terms.values() for _, rule in side]
    if not rules or not all(isinstance(rule, Distorted) for rule in rules):
        return None

    def weigh(side: str, linear: float) -> Any:
        return lambda s: linear * s + sum(weight * rule.g(s) for weight, rule in cost.terms[side])

    claim = offer.loss.claim_size(None)
    # A negative price of the ceded mean is a positive one of the retained mean, less a constant.
    moved = max(-cost.price, 0.0)
    corners = [corner for rule in rules for corner in rule.g.corners]
    optimum = classical.slice_rule(claim, weigh("retained", moved), weigh("ceded", cost.price + moved), corners)
    return _rescaled(optimum, 1.0, cost.constant - (moved and moved * claim.moment(1)))


def de_finetti(task: Task, point: Point) -> Optimum | None:
    offer, lines = task.offer, task.offer.loss.lines
    if not isinstance(offer, ShareOffer) or len(lines) < 2 or len(task.rows) != 1 or task.rows[0].excess.size != 1:
        return None
    basis, (row,) = offer.basis(), task.rows
    moving = [node for weight, node in _terms(task.cost) if weight and not node.is_constant()]
    spread = moving[0] if len(moving) == 1 and isinstance(moving[0], Measure) else None
    if spread is None or not isinstance(spread.rule, Variance | Deviation):
        return None
    if spread.terms.by_line(lines) != dict.fromkeys(lines, (1, -1)) or spread.terms.portfolios:
        return None
    factor = basis.form(spread.terms).components.factor[:, 1::2]
    covariance = factor.T @ factor
    variances = np.diag(covariance)
    if np.any(np.abs(covariance - np.diag(variances)) > 1e-12 * np.sqrt(np.outer(variances, variances))):
        return None
    costs: Array = np.zeros(len(lines))
    for weight, node in _terms(row.excess):
        if not node.is_constant():
            if not isinstance(node, Measure) or not isinstance(node.rule, Mean):
                return None
            components, matrix, _ = basis.form(node.terms)
            costs += weight * (components.mean @ matrix)[basis.shares]
    budget = -Point(*offer.locate(Contract()), point.values).number(row.excess)
    if row.equality and np.all(costs <= 0):
        costs, budget = -costs, -budget
    names = [str(line) for line in lines]
    optimum = classical.de_finetti(
        dict(zip(names, variances, strict=True)), dict(zip(names, costs, strict=True)), budget
    )
    there = point.given({})
    there.assume(spread, spread.rule.of_variance(optimum.objective))
    return replace(optimum, objective=there.number(task.cost))
