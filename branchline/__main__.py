from branchline.cli import main

main(prog_name="branchline")
