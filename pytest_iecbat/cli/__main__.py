from pytest_iecbat.cli import main

main()
