import sys

from parsolve.cli.main import main

sys.exit(main())
