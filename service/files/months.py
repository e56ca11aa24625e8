"""The names of the months, in English and the commonest other languages of exports."""

import polars as pl

# English first. German, French, Spanish, Italian, Portuguese, Dutch and the Nordic languages follow.
_NAMES = (
    "jan january januar jän jänner janv janvier ene enero gen gennaio janeiro januari",
    "feb february februar fév févr février fevrier febrero febbraio fev fevereiro februari",
    "mar march mär märz mrz mars marzo março mrt maart marts",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei maj",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août aout ago agosto augustus augusti",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre decembre dic diciembre dicembre dezembro des desember",
)
MONTHS = {name: number for number, names in enumerate(_NAMES, 1) for name in names.split()}
ANY_MONTH = "|".join(sorted(MONTHS, key=len, reverse=True))
_IN_ENGLISH = {f" {name} ": f" {_NAMES[number - 1][:3]} " for name, number in MONTHS.items()}


def month_numbers(column: pl.Series) -> pl.Series:
    """The column as text, with each month's name replaced by its number."""
    text = column.cast(pl.String).str.to_lowercase().str.strip_suffix(".")
    return text.replace({name: str(number) for name, number in MONTHS.items()})


def in_english(words: pl.Series) -> pl.Series:
    """Dates in lower case, parted by single spaces, with their months' short English names."""
    return (" " + words + " ").str.replace_all(" de ", " ").str.replace_many(_IN_ENGLISH).str.strip_chars()
