"""Writes tables of the published run to a database, to S3 or to files."""

from collections.abc import Sequence
from pathlib import Path

from tallycast.aggregate.export import export
from tallycast.core.secrets import shown
from tallycast.errors import TallycastError
from tallycast.settings.deliver import DeliverSettings
from tallycast.settings.environment import from_environment
from tallycast.settings.validation import validated
from tallycast.store.catalog import Catalog
from tallycast.tables.output import write_table


class DeliveryError(TallycastError):
    """The run is published, and at least one of its tables has not arrived."""


def deliver(store: Path, deliveries: Sequence[DeliverSettings] | None = None) -> list[str]:
    """Deliver the published run, by default where its own config said. Returns what it did, as sentences.

    One delivery that fails does not stop the others. The caller holds the store's lock, so that an older
    run cannot arrive after a newer one.
    """
    catalog = Catalog(store)
    run_id = catalog.published()
    written = catalog.manifest(run_id).settings.get("deliver", []) if deliveries is None else deliveries
    done, faults = [], []
    for i, item in enumerate(written):
        try:
            delivery = item if isinstance(item, DeliverSettings) else _as_configured(item, i)
            notices: list[str] = []
            write_table(export(catalog.open(run_id), delivery.table, delivery, notices.append), delivery.to)
            done += [shown(f"Delivered {delivery.table} to {delivery.to}."), *notices]
        except (TallycastError, OSError) as fault:
            faults.append(str(fault))
    if faults:
        failed = "a delivery" if len(faults) == 1 else f"{len(faults)} deliveries"
        raise DeliveryError(
            " ".join(
                [
                    f"Run {run_id} was published, but {failed} failed, and left what was there before.",
                    *faults,
                    *done,
                    "To repeat the deliveries, run: tallycast deliver CONFIG",
                ]
            )
        )
    return done


def _as_configured(item: dict[str, object], i: int) -> DeliverSettings:
    if "***" in str(item["to"]):
        raise TallycastError(f"The password of {item['to']} is in the config alone.")
    values, _ = from_environment({"deliver": {i: item}}, lambda _: "")
    return validated(DeliverSettings, values["deliver"][i])
