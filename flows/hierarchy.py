"""The order of the hierarchy's stages, from one origin."""

from collections.abc import Callable
from dataclasses import replace

from tallycast.core.origin import Origin
from tallycast.evaluate.holdout import LEVEL_ERRORS
from tallycast.evaluate.overrides import LOCKS
from tallycast.flows.from_origin import table_files
from tallycast.reconcile.hierarchy.signal_groups import SIGNAL_GROUP
from tallycast.runtime.jobs import Job
from tallycast.runtime.runner import Runner
from tallycast.settings.config import Settings
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile
from tallycast.store.run import SERIES
from tallycast.tasks import hierarchy as tasks
from tallycast.tasks.forecasting import ShardResults
from tallycast.tasks.hierarchy import RESULT, StoredShards, notices_of, plan_of
from tallycast.tasks.ingest import Data

Forecaster = Callable[[Runner, Data, Settings, Origin], list[ShardResults]]
"""Forecasts shards and reconciles them in time."""


class Hierarchy:
    """Making one groups the series and checks the levels and the locks, none of which needs a forecast."""

    def __init__(
        self, runner: Runner, data: Data, settings: Settings, origin: Origin, backtest: bool
    ) -> None:
        assert settings.hierarchy is not None
        self.runner, self.settings, self.origin, self.backtest = runner, settings, origin, backtest
        self.section = section = settings.hierarchy
        self.notices = section.notices()
        self.files: dict[str, StoredFile] = {}
        self.data = data = self._grouped(data, section.signal_groups) if section.signal_groups else data

        levels = section.model_copy(update={"locks": None, "weights": "ols"})
        self.plan = self._one(tasks.find_levels(data.series, levels))[RESULT]
        self.locks: StoredFile | None = None
        if section.locks and not backtest:
            job = tasks.check_locks(
                section.locks,
                data.series,
                data.shards,
                data.profile,
                settings.forecast.sign,
                settings.data.averages,
            )
            self.locks = self._one(job).files.get(RESULT)

    def reconcile(self, leaves: list[ShardResults], forecast: Forecaster) -> list[ShardResults]:
        before = after = StoredShards(leaves, self.settings.forecast.sign)
        plan = plan_of(self.plan)
        self.notices += plan.notices
        if len(plan.forecast):
            base = replace(before, leaves=[ShardResults(shard.first, shard.fine) for shard in leaves])
            nodes = self._nodes(base, forecast)
            after = self._split(base, before, nodes) if self.section.splits else self._mint(before, nodes)
        if self.locks:
            after = self._lock(after, self.locks)
        if self.backtest:
            scored = self._one(tasks.score_hierarchy(self.data.shards, before, after, self.plan, self.origin))
            self.files = {LEVEL_ERRORS: scored[RESULT]}
        return list(after.leaves)

    def _grouped(self, data: Data, groups: int) -> Data:
        signals = self.runner.all(tasks.measure_signals(shard, self.origin) for shard in data.shards)
        grouped = self._one(tasks.group_series(data.series, [entry[RESULT] for entry in signals], groups))
        profile = data.profile.model_copy(update={"attributes": [*data.profile.attributes, SIGNAL_GROUP]})
        return replace(data, profile=profile, series=grouped[SERIES])

    def _nodes(self, base: StoredShards, forecast: Forecaster) -> StoredShards:
        """Nodes take the smoothing models, as a query's direct forecast does, so that the two agree."""
        summed = self._one(tasks.sum_levels(self.data.shards, base, self.plan, self.origin))
        smoothing = self.settings.forecast.model_copy(update={"models": ("esm",)})
        settings = self.settings.model_copy(update={"forecast": smoothing})
        data = replace(self.data, shards=[summed[RESULT]], lifecycle=None)
        return replace(base, leaves=forecast(self.runner.under("Levels"), data, settings, self.origin))

    def _split(self, base: StoredShards, leaves: StoredShards, nodes: StoredShards) -> StoredShards:
        if not self.backtest:
            self._one(tasks.find_opposite_signals(base, self.plan, self.data.series, self.section.method))
        split = self._one(tasks.solve_for_split(leaves, nodes, self.plan, self.section.proportions))
        return self._adjusted(leaves, tasks.move_by_split, self.plan, split[RESULT])

    def _mint(self, leaves: StoredShards, nodes: StoredShards) -> StoredShards:
        mint = self._one(tasks.solve_for_mint(leaves, nodes, self.plan, self.section.weights))
        return self._adjusted(leaves, tasks.move_by_mint, self.plan, mint[RESULT])

    def _lock(self, leaves: StoredShards, locks: StoredFile) -> StoredShards:
        """The run keeps the locks that it met, and what the leaves were before them."""
        solved = self._one(tasks.solve_for_locks(leaves, locks))
        locked = self._adjusted(leaves, tasks.move_by_locks, locks, solved[RESULT])
        outputs = [shard.adjusted for shard in locked.leaves if shard.adjusted]
        self.files = {LOCKS: solved[LOCKS], **table_files(outputs)}
        return locked

    def _adjusted(
        self,
        shards: StoredShards,
        task: Callable[[StoredShards, StoredFile, StoredFile], Job],
        *files: StoredFile,
    ) -> StoredShards:
        entries = self.runner.all(task(shard, *files) for shard in shards.each())
        pairs = zip(shards.leaves, entries, strict=True)
        return replace(shards, leaves=[replace(shard, adjusted=entry) for shard, entry in pairs])

    def _one(self, job: Job) -> TaskOutput:
        entry = self.runner.one(job)
        self.notices += notices_of(entry)
        return entry
