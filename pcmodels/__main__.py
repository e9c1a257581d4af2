import sys

from pcmodels.cli import main

sys.exit(main())
