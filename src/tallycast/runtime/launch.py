"""Starts a run, through Prefect or directly."""

from tallycast.errors import TallycastError
from tallycast.runtime.jobs import Progress
from tallycast.runtime.notifications import notifying
from tallycast.runtime.request import Request, check_extras
from tallycast.store.summary import Summary


def launch(request: Request, direct: bool, progress: Progress) -> Summary:
    """A held run is no error here: its summary says that it is held."""
    start = _run_directly if direct else _run_as_flow
    return notifying(request, lambda: start(request, progress))


def _run_as_flow(request: Request, progress: Progress) -> Summary:
    check_extras(request.settings())

    from tallycast.runtime.connection import prefect_for_a_run

    with prefect_for_a_run(progress) as wait_for_server:
        # The engine loads while the server starts.
        from tallycast.flows.pipeline import run_pipeline

        wait_for_server()
        return run_pipeline(request, progress)


def _run_directly(request: Request, progress: Progress) -> Summary:
    from tallycast.flows.stages import run_stages
    from tallycast.runtime.precompiling import precompiling
    from tallycast.runtime.runner import Runner
    from tallycast.store.writing import writing

    settings = request.settings()
    if settings.compute.dask:
        raise TallycastError(
            "compute.dask sends the shards to a cluster through Prefect, which --direct leaves out. "
            "Drop --direct, or add --set compute.dask=null to use this machine."
        )
    with writing(settings.store, request.fresh) as cache, precompiling(settings):
        return run_stages(Runner(cache, progress, settings.compute), settings)
