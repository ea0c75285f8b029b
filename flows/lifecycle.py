"""The order of the steps that apply `data.lifecycle`, between forecasting and reconciling."""

from dataclasses import replace

from tallycast.core.origin import Origin
from tallycast.leaves.launches import cycle
from tallycast.runtime.runner import Runner
from tallycast.settings.forecast import Sign
from tallycast.tasks.forecasting import ShardResults
from tallycast.tasks.ingest import Data
from tallycast.tasks.lifecycle import average_groups, drop_benchmarks, follow_lifecycle


def apply_lifecycle(
    runner: Runner, data: Data, leaves: list[ShardResults], origin: Origin, sign: Sign
) -> list[ShardResults]:
    if (lifecycle := data.lifecycle) is None:
        return leaves
    own = [part.fine for part in leaves]
    past = min(2 * cycle(data.profile.calendar), origin.end - origin.start)
    means = runner.one(average_groups(lifecycle, data.shards, own, data.profile.bounds, origin, past, sign))
    fine = runner.all(
        follow_lifecycle(lifecycle, shard, output, means, origin, sign)
        for shard, output in zip(data.shards, own, strict=True)
    )
    leaves = [replace(part, fine=output) for part, output in zip(leaves, fine, strict=True)]
    if leaves[0].coarse is None:
        return leaves
    coarse = runner.all(drop_benchmarks(part.coarse, part.fine) for part in leaves if part.coarse)
    return [replace(part, coarse=output) for part, output in zip(leaves, coarse, strict=True)]
