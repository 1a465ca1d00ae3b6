"""What the user is told about the columns: what was found, and what the data cannot decide."""

import math
from collections.abc import Hashable, Iterator

from xbacon._errors import DegenerateDataWarning, Note
from xbacon._inputs import Labels, listed
from xbacon._results._report import shown
from xbacon._screening._batches import Batch
from xbacon._screening._learn import Findings
from xbacon._screening._repeats import Repeats
from xbacon._screening._treatments import UNJUDGED, Treatment

_SETTLE = (
    "If they are a population of their own, pass by=. To have them judged by the others, give "
    "their rows weights= of 0"
)


class Remarks:
    """`keys` are what the user calls the columns. The sample has `sampled` of the `n` rows."""

    def __init__(self, labels: Labels, keys: list[Hashable], n: int, sampled: int) -> None:
        self._labels, self._keys, self._n, self._sampled = labels, keys, n, sampled

    def on(self, findings: Findings) -> Iterator[Note]:
        """The notes, column by column."""
        p, told = len(self._keys), findings.population.columns if findings.population else []
        for j, (treatment, repeats) in enumerate(zip(*findings[:2], strict=True)):
            batches = [batch for batch in findings.batches if batch.column == j]
            batches = [batch for batch in batches if batch.confirmed or j not in told]
            for text in (
                *self._on_codes(self._keys[j], repeats, treatment),
                *map(self._on_batch, batches),
                *self._on_treatment(treatment, tell_split=not batches and j not in told),
            ):
                yield Note(f"Column {self._labels.column(j)} {text}.")
        if population := findings.population:
            yield Note(
                f"In {self._labels.columns(population.columns)}, "
                f"{self._rows(int(population.members.sum()))} lie far from the others, and close "
                f"together. They are taken as true, and widen the limits. {_SETTLE}."
            )
        if self._n < p + 10:
            yield Note(
                f"{self._n} rows are too few to learn much about {p} column{'s' * (p > 1)}, "
                "so even gross errors may pass. Add rows, or screen fewer columns.",
                DegenerateDataWarning,
            )

    def _rows(self, count: int) -> str:
        share = f"({100 * count / self._sampled:.2g}%)".replace("1e+02", "100")
        if self._sampled < self._n:
            return f"about {float(f'{count * self._n / self._sampled:.2g}'):,.0f} rows {share}"
        return f"{count:,} row{'s' * (count != 1)} {share}"

    def _values(self, counts: dict[float, int]) -> str:
        return listed([f"{value:.10g} in {self._rows(count)}" for value, count in counts.items()])

    def _on_codes(self, key: Hashable, repeats: Repeats, treatment: Treatment) -> Iterator[str]:
        if codes := {value: count for value, count in repeats.codes.items() if count}:
            text = f"has the code{'s' * (len(codes) > 1)} {self._values(codes)}"
            if not repeats.declared:
                text += (
                    ', which is taken to mean "no answer" and is flagged. For true values, pass '
                    f"codes={{{key!r}: []}}"
                )
            yield text
        if repeats.doubtful:
            values = ", ".join(f"{value:.10g}" for value in [*repeats.codes, *repeats.doubtful])
            yield (
                f"has {self._values(repeats.doubtful)}, apart from its other values. That is taken "
                f'as true. If it means "no answer", pass codes={{{key!r}: [{values}]}}'
            )
        if not (math.isnan(spike := treatment.far_spike) or repeats.declared):
            yield (
                f"often has {spike:.10g}, far from its other values. That is taken as true. If it "
                f'means "no answer", pass codes={{{key!r}: [{spike:.10g}]}}'
            )

    def _on_batch(self, batch: Batch) -> str:
        rows, size = self._rows(int(batch.members.sum())), "large" if batch.factor > 1 else "small"
        times = float(f"{max(batch.factor, 1 / batch.factor):.{4 if batch.confirmed else 2}g}")
        if batch.factor < 0 and not batch.confirmed:
            return (
                f"has the rarer sign in {rows}, with sizes like the others. The data do not show "
                f"that the sign is wrong, so they may pass. {_SETTLE}"
            )
        if not batch.confirmed:
            return (
                f"is about {times:,.10g} times as {size} in {rows} as in the others. The data do "
                f"not show that these are in other units, so they may pass. {_SETTLE}"
            )
        fault = "has the wrong sign" if batch.factor < 0 else f"is {times:,.10g} times too {size}"
        return (
            f"{fault} in a batch of {rows}, going by the rest of those rows. If they are a "
            "population of their own, pass by="
        )

    def _on_treatment(self, treatment: Treatment, *, tell_split: bool) -> Iterator[str]:
        if treatment.kind == UNJUDGED:
            yield "has too few values to judge, and is passed over"
        if treatment.split and tell_split:
            share, low, high = treatment.split
            yield (
                f"falls into two groups, with {share:.0%} of its values up to {shown(low)} and the "
                f"rest from {shown(high)}. So many values may pass as ordinary. {_SETTLE}"
            )
