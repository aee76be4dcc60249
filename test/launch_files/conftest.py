import os
import sys
from pathlib import Path

# A virtual environment is laid out as an ament prefix, but nothing announces it as one.
if (Path(sys.prefix) / "share" / "sm_filter_ros").is_dir():
    os.environ["AMENT_PREFIX_PATH"] = os.pathsep.join(
        filter(None, [sys.prefix, os.environ.get("AMENT_PREFIX_PATH")])
    )
