"""Diagnoses ensembles that are held in memory, as `gsgcloud diagnose` does those in a store."""

import uuid
from dataclasses import replace

import gsgcloud
from gsgcloud.analysis.diagnosis.design import region_of
from gsgcloud.analysis.diagnosis.examination import Examination
from gsgcloud.analysis.diagnosis.looking import Looker
from gsgcloud.formats.rasters import open_rasters
from gsgcloud.runtime.chunking import with_chunks
from gsgcloud.simulation.box import Box
from gsgcloud.simulation.simulator import Simulator


def prepared(document):
    spec = with_chunks(gsgcloud.Spec.from_dict(document))
    return Simulator.prepared(spec, open_rasters(spec, None))


def reseeded(simulator, seed):
    spec = simulator.spec.model_copy(update={"seed": seed})
    return replace(simulator, spec=spec, token=uuid.uuid4().hex)


class Examiner:
    """One theory, for any number of ensembles."""

    def __init__(self, simulator):
        self.simulator, self.count = simulator, simulator.spec.realizations
        region = region_of(simulator)
        self.examination = Examination.of(simulator, region, self.count)
        self.looker = Looker(simulator, region, self.examination.designs)

    def fields(self, maker, first=0, count=None):
        block = self.looker.block(Box((first,), (count or self.count,)))
        made = maker.sample(block, self.looker.names)
        return {name: own.reshape(Box.whole(own.shape).as_4d().shape) for name, own in made.items()}

    def _seen(self, fields):
        return self.looker.look(fields, 0, range(len(fields["field"])))

    def judge(self, fields, maker=None):
        def control():
            return self._seen(self.fields(maker or self.simulator, self.count, 200))

        return self.examination.judge(self._seen(fields), control)
