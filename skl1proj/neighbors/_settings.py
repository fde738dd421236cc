"""What the user asked of a search, as the planner reads it."""

from typing import NamedTuple


class Settings(NamedTuple):
    """The estimator's parameters at `fit`, checked, with None for "auto"."""

    n_neighbors: int
    metric: str
    algorithm: str
    codes: str
    target: float
    seed: int
    method: str
    n_components: int | None
    n_candidates: int | None
    keeps_rows: bool
    precomputed: bool

    def check(self) -> None:
        """Refuse settings that contradict each other."""
        if self.algorithm == "exact" and not self.keeps_rows:
            raise ValueError(
                "algorithm='exact' needs the rows, which rerank=False and "
                "n_components='precomputed' do without. Use algorithm='auto'."
            )
        if self.algorithm == "exact":
            return
        sketches = self.n_components is not None or not self.keeps_rows
        if (sketches or self.n_candidates is not None) and self.metric != "manhattan":
            raise ValueError(
                "n_components, n_candidates and rerank=False ask for an approximate "
                f"search of Manhattan distances, but metric={self.metric!r}. Leave "
                "them at their defaults, or use metric='manhattan'."
            )
        if sketches and self.codes == "bytes":
            raise ValueError(
                "n_components and rerank=False ask for Cauchy sketches, but "
                "codes='bytes'. Leave them at their defaults, or use codes='cauchy'."
            )

    def remedy(self) -> str:
        """Say what to do about a low recall."""
        if self.keeps_rows:
            return "Raise n_candidates, or leave it at 'auto'."
        return "Raise n_components, or set rerank."
