"""The section that tells a reader how to verify the trial, and gives the hashes to check."""

from collections.abc import Iterator

from app.formats.documents.document import Block, Facts, Heading, Paragraph
from app.trial.report.schemas import Proof


def proof_section(proof: Proof, *, has_imports: bool) -> Iterator[Block]:
    assignments = "every assignment that was not imported" if has_imports else "every assignment"
    yield Heading("How to verify this trial")
    yield Paragraph(
        "Run lagwise verify on the trial's bundle, giving each hash that was filed elsewhere with "
        f"--hash. It recomputes {assignments}, every interim and this report: their numbers, "
        "names, flags and note codes. The wording of stored sentences is checked only by the chain "
        "of hashes. A report made from the bundle shows the recomputed wording."
    )
    hashes = [("Commitment to seed and design", proof.commitment)]
    for number, commitment in enumerate(proof.later_commitments, 1):
        hashes.append((f"Commitment after restore {number}", commitment))
    last_entry = f"Trail entry {proof.trail_length:,}, the last before completion"
    hashes.append((last_entry, proof.trail_head))
    yield Facts(hashes, monospace=True)
