import io
import sys

from meshlab import Mesh, isolate

from . import stage
from .gate import Gate
from .shell import Shell
from .tour import tour


def main(interactive: bool) -> None:
    gate = Gate()
    isolate()
    with Mesh(stage.TOPOLOGY) as mesh:
        stage.start(mesh)
        if interactive:
            Shell(mesh, gate).run()
        else:
            try:
                tour(mesh)
            except Exception:
                print(mesh.logs(80), file=sys.stderr)
                raise
    stage.heading("The daemons have stopped, and the mesh is gone.")
    if not interactive:
        print("To enter its nodes and cut links yourself, run scripts/demo --shell")


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="replace")
    try:
        main("--shell" in sys.argv)
    except KeyboardInterrupt:
        sys.exit(130)
    except (AssertionError, OSError, RuntimeError) as error:
        sys.exit(f"demo: {error}")
