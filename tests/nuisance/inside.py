from unittest import mock

from causaltransfer._analyses import pipeline


def nuisances(call, *arguments, **options):
    """The records of the nuisances that a call of `transport` fits, by name."""
    with mock.patch.object(pipeline, "fit_nuisances", wraps=pipeline.fit_nuisances) as spy:
        call(*arguments, **options)
    return spy.call_args.args[0].nuisances
