"""Running a model's study as the command line does."""

from pwtd.cli import build_parser
from pwtd.studies.report import read_table


def study(*words):
    args = build_parser().parse_args(["study", *map(str, words)])
    return args.handler(args)


def verdicts(folder):
    return {row["claim"]: row["holds"] == "True" for row in read_table(folder / "claims.csv")}
