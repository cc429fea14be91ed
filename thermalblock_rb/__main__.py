"""`python -m thermalblock_rb`."""

import sys

from thermalblock_rb.cli.main import main

sys.exit(main())
