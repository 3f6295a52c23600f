"""Makes one run and prints its figures as JSON. Arguments: SCENARIO DAEMON SEED [NETJSON]."""

import json
import sys
from pathlib import Path

from meshlab import isolate

from .catalog import find
from .contenders import Contender
from .netjson import read_network
from .trial import Trial

if __name__ == "__main__":
    scenario, daemon, seed, *topology = sys.argv[1:]
    network = read_network(Path(topology[0])) if topology else None
    isolate()
    with Trial(Contender.named(daemon), int(seed), network) as trial:
        figures = find(scenario).run(trial)
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}))
