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
    fixed_effort: bool  # the user chose a size, or to do without the rows

    def check(self) -> None:
        """Refuse settings that contradict each other."""
        if self.algorithm == "exact" and not self.keeps_rows:
            raise ValueError(
                "algorithm='exact' needs the rows, which rerank=False and "
                "n_components='precomputed' do without. Use algorithm='auto'."
            )
        if self.fixed_effort and self.algorithm != "exact":
            for name, usual in [("metric", "manhattan"), ("codes", "cauchy")]:
                if (value := getattr(self, name)) not in (usual, "auto"):
                    raise ValueError(
                        "n_components, n_candidates and rerank=False ask for Cauchy "
                        f"sketches of Manhattan distances, but {name}={value!r}. Leave "
                        f"them at their defaults, or use {name}={usual!r}."
                    )

    def remedy(self) -> str:
        """Say what to do about a low recall."""
        if self.keeps_rows:
            return "Raise n_components or n_candidates, or leave both at 'auto'."
        return "Raise n_components, or set rerank."
