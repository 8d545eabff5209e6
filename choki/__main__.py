import os
import sys
from pathlib import Path

if __name__ == "__main__":
    # `python -m` searches the current folder first, where a `service` or `trials` may be someone else's.
    if sys.path[0] == os.getcwd() and Path.cwd().resolve() != Path(__file__).resolve().parents[1]:
        sys.path.append(sys.path.pop(0))

    from choki.app import main

    main()
