import sys

from adjformula.cli import main

sys.exit(main())
