from lasserre_opf.cli.main import main

main()
