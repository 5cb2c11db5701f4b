"""Digest proteins as the settings ask: with the cleavage model, or by rules."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.digest import DigestSettings
from pepcast.conf.predict import PredictSettings
from pepcast.conf.schema import Settings
from pepcast.data.proteome.contaminants import are_listed
from pepcast.data.proteome.digest import Digest, Spans, digest, digest_semi_specific, group_spans
from pepcast.data.proteome.enzymes import Enzyme, cleavage_sites, enzyme, keil_missed, rule_missed
from pepcast.data.proteome.nonspecific import NonspecificDigest
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.store import Model, Models
from pepcast.predict.cleavage import predict_missed
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

MissedPredictor = Callable[[Model, Proteins, NDArray, PredictSettings], NDArray]


def predict_digest(
    proteins: Proteins,
    models: Models,
    settings: Settings,
    predict_missed: MissedPredictor = predict_missed,
) -> Digest:
    """The distinct peptides of `proteins`, each with every protein that holds it."""
    options, protease = settings.digest, enzyme(settings.digest.enzyme)
    method = _method(protease, options)
    if method == "nonspecific":
        peptides = NonspecificDigest(proteins, options.min_length, options.max_length).whole()
    else:
        peptides = group_spans(proteins, _spans(proteins, method, models, settings, predict_missed))
    if options.max_peptides is not None:
        # Ties go by the sequence's hash, or a budget would be spent on the first proteins.
        spans = peptides.first_spans()
        keys = spans.keys(proteins, merge_isoleucine=False)
        best = np.lexsort((keys, spans.missed, -peptides.probability()))
        # Contaminants come on top of the budget, down to the same rank.
        spent = np.cumsum(~are_listed(proteins)[proteins.protein_of(spans.start[best])])
        count = np.searchsorted(spent, min(options.max_peptides, spent.max(initial=0))) + 1
        return peptides.take(np.sort(best[:count]))
    if method == "learned":
        return peptides.take(peptides.probability() >= options.min_probability)
    return peptides


def streamed_digest(
    proteins: Proteins, models: Models, settings: Settings
) -> Digest | NonspecificDigest:
    """Like `predict_digest`, but a nonspecific digest comes in parts, unless it has a budget."""
    options = settings.digest
    if enzyme(options.enzyme).name == "nonspecific" and options.max_peptides is None:
        return NonspecificDigest(proteins, options.min_length, options.max_length)
    return predict_digest(proteins, models, settings)


def _spans(
    proteins: Proteins,
    method: str,
    models: Models,
    settings: Settings,
    predict_missed: MissedPredictor,
) -> Spans:
    options, protease = settings.digest, enzyme(settings.digest.enzyme)
    if method == "none":
        return _whole_entries(proteins, options)
    sites = cleavage_sites(proteins, protease)
    model = None if method in ("rules", "keil") else _cleavage_model(protease, models)
    if model is None:
        return _by_rules(proteins, sites, protease, options)
    p_missed = predict_missed(model, proteins, sites, settings.predict)
    blocked = rule_missed(proteins, sites, protease)
    spans = digest(proteins, sites, p_missed=p_missed, uncounted=blocked, **_limits(options))
    if method == "hard_cut":
        called = p_missed >= model.card.cutoff
        return _hard_cut(spans, sites[~called & ~blocked], sites[called & blocked])
    return spans


def _method(protease: Enzyme, options: DigestSettings) -> str:
    if protease.name in ("none", "nonspecific"):
        return protease.name
    if options.method == "keil" and not protease.has_sites_of(enzyme("trypsin")):
        raise InputError(
            f"Keil's rules are for trypsin, not for {protease.name}. Use digest.method=rules."
        )
    return "rules" if options.semi_specific and options.method != "keil" else options.method


def _cleavage_model(protease: Enzyme, models: Models) -> Model | None:
    model = models.cleavage_for(protease)
    if model is None:
        ledger.warn(
            f"There is no cleavage model for {protease.name}, so it cuts by its plain rule. To "
            "learn its missed cleavages, use `pepcast train cleavage`."
        )
    return model


def _limits(options: DigestSettings) -> dict[str, Any]:
    names = ("min_length", "max_length", "missed_cleavages", "clip_methionine")
    return {name: getattr(options, name) for name in names}


def _by_rules(
    proteins: Proteins, sites: NDArray, protease: Enzyme, options: DigestSettings
) -> Spans:
    if options.method == "keil":
        sites = sites[~keil_missed(proteins, sites)]
    else:
        sites = sites[~rule_missed(proteins, sites, protease)]
    cut = digest_semi_specific if options.semi_specific else digest
    return cut(proteins, sites, **_limits(options))


def _hard_cut(spans: Spans, always_cut: NDArray, never_cut: NDArray) -> Spans:
    """dpSWATH's digest: a peptide spans only sites called missed, and K|P is cut only if called."""
    last = spans.start + spans.length - 1
    spans_a_cut = np.searchsorted(always_cut, spans.start) < np.searchsorted(always_cut, last)
    return spans.take(
        ~spans_a_cut & ~np.isin(spans.start - 1, never_cut) & ~np.isin(last, never_cut)
    )


def _whole_entries(proteins: Proteins, options: DigestSettings) -> Spans:
    starts, stops = proteins.chains
    fits = (stops - starts >= options.min_length) & (stops - starts <= options.max_length)
    reason = "its length is outside digest.min_length to digest.max_length"
    ledger.skip("the FASTA", reason, proteins.accessions[proteins.protein_of(starts[~fits])])
    count = int(fits.sum())
    return Spans.of(starts[fits], (stops - starts)[fits], np.zeros(count), np.ones(count))
