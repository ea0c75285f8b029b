"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

StoreArgument = Annotated[
    Path, typer.Argument(metavar="STORE", help="The store's folder.", show_default=False)
]
ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.", show_default=False)]
RunOption = Annotated[
    str | None, typer.Option(metavar="ID", help="A past run, in place of the published one.")
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write .csv, .parquet or .xlsx, in place of standard output."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a config key, such as forecast.horizon=6."),
]
WhereOption = Annotated[
    str | None, typer.Option(metavar="SQL", help="One condition over the keys and attributes.")
]
SeriesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table of hand-picked keys, a row for each series.")
]
ByOption = Annotated[
    list[str] | None, typer.Option(metavar="COL", help="One group per value. May be repeated.")
]
IntervalOption = Annotated[
    str | None, typer.Option(metavar="I", help="A coarser interval than the data's, such as week or quarter.")
]
TimesOption = Annotated[
    str | None,
    typer.Option(metavar="COL", help="First multiply each series by this attribute, such as a price."),
]
QuantilesOption = Annotated[
    list[str] | None, typer.Option(metavar="P,P", help="Add columns such as p95, for these percents.")
]
