"""The driver's side: each sum that the reduction asks for is one Spark job."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, cast

from pyspark.sql import functions, types

from weakiv.errors import InvalidInput, pointer, quote
from weakiv.limits import Budget
from weakiv.model.terms import Grouping, Specification
from weakiv.reduce.covariance.kinds import KINDS
from weakiv.reduce.covariance.scores import (
    Scorer,
)
from weakiv.reduce.design.effects_hat import FEW_LEVELS
from weakiv.reduce.design.layout import Effect, Survey, lay_out
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.sample import Losses, require_rows
from weakiv.reduce.sources.source import Source, Summary, T
from weakiv.spark import chunks
from weakiv.spark.partitions import sums_by_key, total

_NUMBERS = (types.NumericType, types.BooleanType)
_CATEGORIES = (*_NUMBERS, types.StringType, types.DateType, types.TimestampType, types.TimestampNTZType)


def _refuse_unserved(spec: Specification) -> None:
    if not KINDS[spec.covariance.kind].streams:
        detail = (
            f"Spark serves the iid, robust and cluster covariances. For {spec.covariance.kind} use `weakiv.statistics`."
        )
        raise InvalidInput("not_served_on_spark", detail, "/covariance/type")
    if spec.covariance.adjustment != "hc1":
        detail = "Spark serves the adjustment hc1. For hc2 and hc3 use `weakiv.statistics`."
        raise InvalidInput("not_served_on_spark", detail, "/covariance/adjustment")
    if spec.has_lags or spec.roles.slopes:
        detail = "Spark takes no lags and no absorbed slopes. Build lags with a window, and enter slopes as C(g):t."
        raise InvalidInput("not_served_on_spark", detail, "/model")
    if len(spec.roles.absorb) > 1:
        detail = "Spark absorbs one effect. Absorb the largest, and pass the others as C() controls."
        raise InvalidInput("not_served_on_spark", detail, "/model/absorb")


def _model_columns(df: Any, spec: Specification) -> Any:
    """Chosen by position and renamed, so that no name is ever read as SQL."""
    numeric, positions = (
        {name for name, as_numbers in spec.columns.items() if as_numbers},
        [df.columns.index(name) for name in spec.columns],
    )
    for name, position in zip(spec.columns, positions, strict=True):
        if not isinstance(kind := df.schema[position].dataType, _NUMBERS if name in numeric else _CATEGORIES):
            cure = "Cast it to double, or wrap its name in C()." if name in numeric else "Cast it to a string."
            detail = f"Column {quote(name)} has the type {kind.typeName()}. {cure}"
            raise InvalidInput("non_numeric_column", detail, pointer("data", name))
    return df.toDF(*(f"c{i}" for i in range(len(df.columns)))).select([f"c{i}" for i in positions])


class SparkSource(Source):
    def __init__(self, df: Any, spec: Specification, budget: Budget, cached: Callable[[Any], Any]) -> None:
        self._rows, self._samples = _model_columns(df, spec), chunks.Samples(spec)
        seen = self._survey(Losses())
        if not spec.roles.absorb:
            super().__init__(lay_out(spec, seen, budget), budget)
            return
        levels = self._keep_levels(spec, cached)
        kept = self._survey(replace(seen.losses, singletons=seen.rows))
        losses = replace(seen.losses, singletons=seen.rows - kept.rows)
        super().__init__(lay_out(spec, replace(kept, losses=losses), budget), budget)
        self._absorb(levels, cached)

    def _survey(self, if_empty: Losses) -> Survey:
        seen = total(self._rows, self._samples.surveys)
        require_rows(0 if seen is None else seen.rows, if_empty if seen is None else seen.losses)
        assert seen is not None
        return seen

    def _keep_levels(self, spec: Specification, cached: Callable[[Any], Any]) -> Any:
        """Drop the singletons. Returns the levels that stay, and whether each spans several clusters."""
        names, clusters = self._rows.columns, [f"cluster{i + 1}" for i in range(len(spec.covariance.clusters))]
        added = [types.StructField(name, types.StringType()) for name in ("key", *clusters)]
        schema = types.StructType([*self._rows.schema, types.StructField("copies", types.DoubleType()), *added])
        keyed = self._rows.mapInArrow(self._samples.with_keys, schema)
        spans = ((functions.min(name) != functions.max(name)).alias(name) for name in clusters)
        levels = keyed.groupBy("key").agg(functions.sum("copies").alias("copies"), *spans)
        levels = cached(levels.filter(functions.col("copies") > int(spec.drop_singletons)).drop("copies"))
        self._rows = keyed.join(levels.select("key"), "key", "left_semi").select(*names, "key")
        return levels

    def _absorb(self, levels: Any, cached: Callable[[Any], Any]) -> None:
        count, *spans = levels.agg(functions.count("key"), *map(functions.max, levels.columns[1:])).first()
        nested, self.effects_rank = not all(spans), count
        self.splitting = {by for by, splits in zip(self.covariance.clusters, spans, strict=True) if splits}
        self.effects = [Effect("^".join(self.layout.spec.roles.absorb[0]), count, count * nested, nested)]
        self.squares_before_absorbing = self.total(Design.squares)
        sums = cached(sums_by_key(self._rows, self._on_designs(chunks.level_sums)))
        if self.splitting and count <= FEW_LEVELS:
            masses = sorted((row.key, row.sums[0]) for row in sums.collect())
            self._samples = replace(self._samples, masses=dict(masses))
        self._rows = self._rows.join(sums, "key").select(*self._rows.columns, "sums")

    def _on_designs(self, function: Callable[[Design], Any]) -> Callable[[Any], Iterator[Any]]:
        samples, layout = self._samples, self.layout  # the closure goes to the executors, so it must not hold `self`
        return lambda batches: map(function, samples.designs(layout, batches))

    def total(self, function: Callable[[Design], T]) -> T:
        return cast("T", total(self._rows, self._on_designs(function)))

    def _over(self, scores: Scorer, grouping: Grouping, summarise: Summary[T]) -> T:
        sums = sums_by_key(self._rows, self._on_designs(lambda design: chunks.cluster_sums(design, scores, grouping)))
        return cast("T", total(sums, lambda batches: (chunks.summary(b, summarise) for b in batches if b.num_rows)))

    def over_groups(self, scores: Scorer, groupings: list[Grouping], summarise: Summary[T]) -> list[T]:
        return [self._over(scores, grouping, summarise) for grouping in groupings]


@contextmanager
def spark_source(df: Any, spec: Specification, budget: Budget) -> Iterator[Source]:
    """Only tables with one row to a level are cached, and only until the reduction ends."""
    _refuse_unserved(spec)
    with ExitStack() as cleanup:

        def cached(frame: Any) -> Any:
            cleanup.callback(frame.unpersist)
            return frame.persist()

        yield SparkSource(df, spec, budget, cached)
