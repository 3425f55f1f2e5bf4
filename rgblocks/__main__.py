from rgblocks.cli import main

raise SystemExit(main())
