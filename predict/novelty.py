"""Tell the user where a prediction goes beyond what its model has seen."""

from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.card import Card
from pepcast.models.encoding import atom_counts
from pepcast.runtime import ledger


def warn_of_novelty(card: Card, peptides: Peptides) -> None:
    unseen = sorted(
        modification.name
        for modification in peptides.modifications()
        # An isotope label adds no atoms, and changes no prediction.
        if modification.name not in card.modifications
        and atom_counts(modification.composition or ()).any()
    )
    if unseen:
        ledger.warn(
            f"The {card.kind} model was not trained on {', '.join(unseen[:5])}, and goes by the "
            "atoms alone. Fine-tune on such peptides for a better prediction."
        )
    if len(peptides) and card.lengths:
        shortest, longest = card.lengths[0], card.lengths[-1]
        if peptides.lengths.min() < shortest or peptides.lengths.max() > longest:
            ledger.warn(
                f"The {card.kind} model was trained on {shortest} to {longest} residues; its "
                "predictions for other lengths are less sure."
            )
