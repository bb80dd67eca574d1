from distcfr.cli.main import main

main()
