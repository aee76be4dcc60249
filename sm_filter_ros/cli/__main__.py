"""`python -m sm_filter_ros.cli`."""

import sys

from sm_filter_ros.cli.main import main

sys.exit(main())
