"""Tell the user where a prediction goes beyond what its model has seen."""

from collections import Counter

from pepcast.data.chemistry.modifications import Modification, resolve_modification
from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.card import Card
from pepcast.models.residue_chemistry import elements_of
from pepcast.runtime import ledger


def unseen_modifications(card: Card, peptides: Peptides) -> list[Modification]:
    # Isotopes change no prediction: a label alone is no modification, and a heavy tag is its light.
    known = [Counter(), *map(_elements_by_name, card.modifications)]
    return [
        modification
        for modification in peptides.modifications()
        if elements_of(modification.composition or ()) not in known
    ]


def warn_of_novelty(card: Card, peptides: Peptides) -> None:
    unseen = sorted(modification.name for modification in unseen_modifications(card, peptides))
    if unseen:
        ledger.warn(
            f"The {card.kind} model was not trained on {', '.join(unseen[:5])}, and goes by the "
            "formula alone. Fine-tune on such peptides for a better prediction."
        )
    if len(peptides) and card.lengths:
        shortest, longest = card.lengths[0], card.lengths[-1]
        if peptides.lengths.min() < shortest or peptides.lengths.max() > longest:
            ledger.warn(
                f"The {card.kind} model was trained on {shortest} to {longest} residues; its "
                "predictions for other lengths are less sure."
            )


def _elements_by_name(name: str) -> Counter[str]:
    try:
        return elements_of(resolve_modification(name, "").composition or ())
    except ValueError:
        return Counter()
