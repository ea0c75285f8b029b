"""Starts a run, through Prefect or directly."""

from tallycast.errors import TallycastError
from tallycast.runtime.jobs import Progress
from tallycast.runtime.request import Request, check_extras
from tallycast.settings.config import Settings
from tallycast.store.summary import Summary


def launch(request: Request, direct: bool, progress: Progress) -> Summary:
    settings = request.settings()
    if direct:
        return _run_directly(settings, request.fresh, progress)

    check_extras(settings)

    from tallycast.runtime.servers import prefect_for_a_run

    with prefect_for_a_run(progress) as wait_for_server:
        # The engine loads while the server starts.
        from tallycast.flows.pipeline import run_pipeline

        wait_for_server()
        return run_pipeline(request, progress)


def _run_directly(settings: Settings, fresh: bool, progress: Progress) -> Summary:
    from tallycast.flows.stages import run_stages
    from tallycast.runtime.runner import Runner
    from tallycast.store.writing import writing

    if settings.compute.dask:
        raise TallycastError(
            "compute.dask sends the shards to a cluster through Prefect, which --direct leaves out. "
            "Drop --direct, or add --set compute.dask=null to use this machine."
        )
    with writing(settings.store, fresh) as cache:
        return run_stages(Runner(cache, progress), settings)
