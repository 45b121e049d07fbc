"""The table of a finished `riap campaign`, in Markdown.

python benchmarks/campaign_table.py DIR [--docs]
"""

import argparse
import json
from pathlib import Path

from figures import add_docs_option, markdown, publish

from riap_control.sim.campaign.results import comparison, table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("directory", type=Path, help="the campaign's --out")
    add_docs_option(parser, "results.md")
    parser.add_argument("--table", default="campaign", help="which table --docs rewrites")
    args = parser.parse_args()
    summary = json.loads((args.directory / "summary.json").read_text(encoding="utf-8"))
    failed = f"{len(summary['failures'])} of {summary['drives']:,} drives failed."
    notes = " ".join(["In brackets: per 1,000 km.", *comparison(summary), failed])
    text = f"{markdown(table(summary))}\n\n{notes}"
    publish(text, "results.md", args.table, args.docs, timed=False)


if __name__ == "__main__":
    main()
