"""python -m pdi.bench.task MODULE.FUNCTION ARGUMENTS: print what the function returns, as JSON."""

import importlib
import json
import sys

if __name__ == "__main__":
    module, _, function = sys.argv[1].partition(".")
    call = getattr(importlib.import_module(f"pdi.bench.{module}"), function)
    print(json.dumps(call(**json.loads(sys.argv[2]))))
